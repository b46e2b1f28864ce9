package kernels

import (
	"fmt"
	"os"
	"slices"
)

// ISA is an instruction set.
type ISA string

// The instruction sets.
const (
	Portable ISA = "portable"
	AVX2     ISA = "avx2" // With FMA.
	AVX512   ISA = "avx512"
	NEON     ISA = "neon"
)

// below lists what a CPU can run if it has each instruction set, best first.
var below = map[ISA][]ISA{
	Portable: {Portable},
	AVX2:     {AVX2, Portable},
	AVX512:   {AVX512, AVX2, Portable},
	NEON:     {NEON, Portable},
}

// Supported lists the instruction sets that this CPU can run and that have kernels, best first.
func Supported() []ISA {
	return slices.DeleteFunc(slices.Clone(below[hostISA()]), func(isa ISA) bool { return For(isa) == nil })
}

// Detect returns this CPU's best instruction set, capped by the environment variable KILN_ISA.
func Detect() (ISA, error) {
	supported := Supported()
	limit := os.Getenv("KILN_ISA")
	if limit == "" {
		return supported[0], nil
	}
	allowed, ok := below[ISA(limit)]
	if !ok {
		return "", fmt.Errorf("KILN_ISA is %q, want portable, avx2, avx512 or neon", limit)
	}
	return supported[slices.IndexFunc(supported, func(isa ISA) bool { return slices.Contains(allowed, isa) })], nil
}
