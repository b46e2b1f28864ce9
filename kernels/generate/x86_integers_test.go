package main

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

func TestEncodingsAgreeWithLLVM(t *testing.T) {
	if _, err := exec.LookPath("llvm-mc"); err != nil {
		t.Skip("llvm-mc is not installed")
	}
	var code, texts []string
	for _, target := range targets {
		if target.arch != "amd64" {
			continue
		}
		k := &kernel{file: &file{target: target}}
		x, count := newX86(k).(*x86), vec(target.vectors)
		for i := range count {
			sum, a, b := i, (i+11)%count, (i+21)%count
			x.dotProduct("Bytes", sum, a, b)
			if x.dotProduct("Words", sum, a, b); x.wide {
				x.dotProduct("Halves", sum, a, b)
				x.storeBF16(at(0, 0), sum, false)
			}
		}
		for line := range strings.Lines(k.body.String()) {
			if bytes, text, ok := strings.Cut(line, " // "); ok {
				if !x.wide { // The EVEX form would fault on a CPU without AVX-512.
					text = "{vex} " + text
				}
				code, texts = append(code, strings.NewReplacer("BYTE $", "", ";", "").Replace(bytes)), append(texts, strings.TrimSpace(text))
			}
		}
	}
	llvm := exec.Command("llvm-mc", "--disassemble", "--triple=x86_64", "--output-asm-variant=1")
	llvm.Stdin = strings.NewReader(fmt.Sprintln(strings.Join(code, "\n")))
	out, err := llvm.CombinedOutput()
	lines := strings.Split(strings.TrimSpace(strings.Replace(string(out), ".text", "", 1)), "\n")
	if err != nil || len(lines) != len(texts) {
		t.Fatalf("llvm-mc: %v\n%s", err, out)
	}
	for i, want := range texts {
		if got := strings.Join(strings.Fields(lines[i]), " "); got != want {
			t.Errorf("%s is %q, want %q", code[i], got, want)
		}
	}
}
