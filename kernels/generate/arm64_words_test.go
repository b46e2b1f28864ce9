package main

import (
	"fmt"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestWordsAgreeWithLLVM(t *testing.T) {
	if _, err := exec.LookPath("llvm-mc"); err != nil {
		t.Skip("llvm-mc is not installed")
	}
	var words []word
	for i := range vec(32) {
		dst, a, b := i, (i+11)%32, (i+21)%32
		for _, name := range slices.Sorted(maps.Keys(opcodes)) {
			words = append(words, binaryWord(name, dst, a, b))
		}
		for lane := range 4 {
			words = append(words, mulAddLaneWord(dst, a, b, lane), dotLaneWord(dst, a, b, lane))
		}
		for half := range 2 {
			words = append(words, widenHalvesWord(dst, a, half), halvesToTopWord(dst, a, half))
			for _, bits := range []int{8, 16} {
				words = append(words, longProductWord("smull", bits, dst, a, b, half), longProductWord("smlal", bits, dst, a, b, half))
			}
		}
		words = append(words, bytesToTopWord(dst, a), signedBytesLeftWord(dst, a, int(b%8)), clearTopBitsWord(dst, uint8(8*a+b%8)))
		words = append(words, toFloatWord(dst, a), toIntegerWord(dst, a), signedRightWord(dst, a, int(b)+1), addPairsWord(dst, a))
		words = append(words, sqrtWord(dst, a), signWord(dst, a), loadIndexedWord(dst, gp(a%12), gp(b%12)))
	}
	var code strings.Builder
	for _, w := range words {
		fmt.Fprintf(&code, "%#x %#x %#x %#x\n", byte(w.bits), byte(w.bits>>8), byte(w.bits>>16), byte(w.bits>>24))
	}
	llvm := exec.Command("llvm-mc", "--disassemble", "--triple=aarch64", "--mattr=+dotprod")
	llvm.Stdin = strings.NewReader(code.String())
	out, err := llvm.CombinedOutput()
	lines := strings.Split(strings.TrimSpace(strings.Replace(string(out), ".text", "", 1)), "\n")
	if err != nil || len(lines) != len(words) {
		t.Fatalf("llvm-mc: %v\n%s", err, out)
	}
	for i, w := range words {
		if got := strings.Join(strings.Fields(lines[i]), " "); got != w.text {
			t.Errorf("%#08x is %q, want %q", w.bits, got, w.text)
		}
	}
}
