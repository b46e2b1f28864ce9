package kernels

import (
	"encoding/binary"
	"fmt"
	"strings"
	"sync"

	"golang.org/x/sys/cpu"
)

func hostISA() ISA {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA:
		return Portable
	case x.HasAVX512F && x.HasAVX512DQ && x.HasAVX512BW && x.HasAVX512VL:
		return AVX512
	}
	return AVX2
}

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
