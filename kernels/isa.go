package kernels

import (
	"fmt"
	"os"
	"slices"
)

// ISA is an instruction set.
type ISA string

// The instruction sets that f32 tells apart.
const (
	Portable ISA = "portable"
	AVX2     ISA = "avx2" // With FMA.
	AVX512   ISA = "avx512"
	NEON     ISA = "neon"
)

// The same, with dot products for low precisions.
const (
	AVX2VNNI   ISA = "avx2vnni"
	AVX512VNNI ISA = "avx512vnni"
	AVX512BF16 ISA = "avx512bf16" // With VNNI.
	NEONDot    ISA = "neondot"
)

// below lists what a cap at each instruction set allows, best first.
var below = map[ISA][]ISA{
	Portable:   {Portable},
	AVX2:       {AVX2, Portable},
	AVX2VNNI:   {AVX2VNNI, AVX2, Portable},
	AVX512:     {AVX512, AVX2, Portable},
	AVX512VNNI: {AVX512VNNI, AVX512, AVX2VNNI, AVX2, Portable},
	AVX512BF16: {AVX512BF16, AVX512VNNI, AVX512, AVX2VNNI, AVX2, Portable},
	NEON:       {NEON, Portable},
	NEONDot:    {NEONDot, NEON, Portable},
}

// Base returns isa without its dot products. The two have the same f32 kernels.
func (isa ISA) Base() ISA {
	switch isa {
	case AVX2VNNI:
		return AVX2
	case AVX512VNNI, AVX512BF16:
		return AVX512
	case NEONDot:
		return NEON
	}
	return isa
}

// SupportedExtended lists the instruction sets that this CPU can run and that have kernels, best first.
func SupportedExtended() []ISA {
	return slices.DeleteFunc(slices.Clone(hostISAs()), func(isa ISA) bool { return For(isa) == nil })
}

// Supported is SupportedExtended without the sets that differ from another only in low precisions.
func Supported() []ISA {
	return slices.DeleteFunc(SupportedExtended(), func(isa ISA) bool { return isa != isa.Base() })
}

// DetectExtended returns this CPU's best instruction set, capped by the environment variable KILN_ISA.
func DetectExtended() (ISA, error) {
	supported := SupportedExtended()
	limit := os.Getenv("KILN_ISA")
	if limit == "" {
		return supported[0], nil
	}
	allowed, ok := below[ISA(limit)]
	if !ok {
		return "", fmt.Errorf("KILN_ISA is %q, want portable, avx2, avx2vnni, avx512, avx512vnni, avx512bf16, neon or neondot", limit)
	}
	return supported[slices.IndexFunc(supported, func(isa ISA) bool { return slices.Contains(allowed, isa) })], nil
}

// Detect returns the base of DetectExtended, which is all that an f32 engine depends on.
func Detect() (ISA, error) {
	isa, err := DetectExtended()
	return isa.Base(), err
}
