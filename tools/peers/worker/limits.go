package main

import (
	"encoding/json"
	"math"
	"os"
	"sync"
	"time"
	"unsafe"

	"github.com/kiln-engine/kiln/kernels"
)

// printLimits measures the machine: the most FLOP and bytes a second that so many threads reach together.
func printLimits(set *kernels.Set, threads int) error {
	var limits struct {
		Peak      float64 `json:"peak"`
		Bandwidth float64 `json:"bandwidth"`
	}
	for vectors := 1; vectors <= len(set.Tiles); vectors++ {
		limits.Peak = max(limits.Peak, rate(threads, func() (func(), int) { return multiply(set, vectors) }))
	}
	limits.Bandwidth = rate(threads, func() (func(), int) { return stream(set, 1<<30/threads) })
	return json.NewEncoder(os.Stdout).Encode(limits)
}

// rate gives each thread a job, which is a function and the amount that it does. It returns the best
// total a second among a few tries.
func rate(threads int, job func() (func(), int)) float64 {
	runs, amount, best := make([]func(), threads), 0, 0.0
	for i := range runs {
		runs[i], amount = job()
	}
	for range 5 {
		var wg sync.WaitGroup
		done, start := make(chan int, threads), time.Now()
		for _, run := range runs {
			wg.Go(func() {
				calls := 0
				for ; time.Since(start) < 30*time.Millisecond; calls++ {
					run()
				}
				done <- calls
			})
		}
		wg.Wait()
		seconds, calls := time.Since(start).Seconds(), 0
		for range threads {
			calls += <-done
		}
		best = max(best, float64(calls)*float64(amount)/seconds)
	}
	return best
}

// multiply runs the tallest tile of a width on operands that stay in L1, and counts FLOP.
func multiply(set *kernels.Set, vectors int) (func(), int) {
	const k, tiles = 96, 256
	family, width := set.Tiles[vectors-1], vectors*set.Lanes
	rows := len(family)
	// With no strides, every tile reads and writes the same memory.
	g := kernels.Gemm{
		A: values(k), B: values(k * width), Bias: values(width), C: values(width),
		Taps: 1, K: k, N: width, Tiles: tiles, Min: -math.MaxFloat32, Max: math.MaxFloat32,
	}
	g.Prefetch = uintptr(g.B)
	return func() { family[rows-1].Run(&g) }, 2 * tiles * rows * width * g.K
}

// stream reads a buffer from end to end, as the weights of a one-row product, and counts bytes.
func stream(set *kernels.Set, bytes int) (func(), int) {
	const k = 256
	kernel, width := set.Tiles[len(set.Tiles)-1][0], len(set.Tiles)*set.Lanes
	panel := 4 * k * width
	panels := max(bytes/panel, 1)
	buffer := values(panels * panel / 4)
	g := kernels.Gemm{A: values(k), Bias: values(width), C: values(width), Taps: 1, K: k, N: width, Tiles: 1}
	g.Prefetch = uintptr(g.A)
	return func() {
		for i := range panels {
			g.B = unsafe.Add(buffer, i*panel)
			kernel.Run(&g)
		}
	}, panels * panel
}

// values returns n numbers that start on a cache line. Zeros would draw less power.
func values(n int) unsafe.Pointer {
	x := make([]float32, n+16)
	for i := range x {
		x[i] = float32(i%251)/251 - 0.499
	}
	p := unsafe.Pointer(&x[0])
	return unsafe.Add(p, -uintptr(p)%64)
}
