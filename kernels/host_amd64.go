package kernels

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/cpu"
)

// hostISAs lists what this CPU can run, best first.
var hostISAs = sync.OnceValue(func() (list []ISA) {
	x := &cpu.X86
	_, _, features, _ := cpuid(1, 0)
	avx2 := x.HasAVX2 && x.HasFMA && features&(1<<29) != 0 // And F16C.
	avx512 := avx2 && x.HasAVX512F && x.HasAVX512DQ && x.HasAVX512BW && x.HasAVX512VL
	var later uint32
	if avx2 {
		if leaves, _, _, _ := cpuid(7, 0); leaves >= 1 {
			later, _, _, _ = cpuid(7, 1)
		}
	}
	vexVNNI, bf16 := later&(1<<4) != 0, later&(1<<5) != 0
	has := map[ISA]bool{
		Portable: true, AVX2: avx2, AVX2VNNI: vexVNNI,
		AVX512: avx512, AVX512VNNI: avx512 && x.HasAVX512VNNI, AVX512BF16: avx512 && x.HasAVX512VNNI && bf16,
	}
	return slices.DeleteFunc(slices.Clone(below[AVX512BF16]), func(isa ISA) bool { return !has[isa] })
})

func cpuid(leaf, subleaf uint32) (a, b, c, d uint32)

// CPU returns this processor's identity: its maker, family, model and the size of its second-level cache.
func CPU() string { return identity() }

var identity = sync.OnceValue(func() string {
	_, b, c, d := cpuid(0, 0)
	var name []byte
	for _, word := range []uint32{b, d, c} {
		name = binary.LittleEndian.AppendUint32(name, word)
	}
	maker := strings.NewReplacer("genuine", "", "authentic", "", " ", "", "\x00", "").Replace(strings.ToLower(string(name)))
	a, _, _, _ := cpuid(1, 0)
	_, _, l2, _ := cpuid(0x80000006, 0)
	return fmt.Sprintf("%s-f%d-m%d-l2.%dk", maker, a>>8&0xf+a>>20&0xff, a>>4&0xf|a>>12&0xf0, l2>>16)
})
