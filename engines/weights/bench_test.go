package weights_test

import (
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/atomicfile"
	"github.com/kiln-engine/kiln/internal/wts"
)

// BenchmarkOpenWTS reads as many values as ResNet-50 has: 102.4 MB of them, to compare with B/op,
// in a file of 230 MB in dialects A and B.
func BenchmarkOpenWTS(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	t := tensor.New(tensor.F32, 80_000)
	for i := range t.Len() {
		t.SetFloat(i, random.NormFloat64()/20)
	}
	names := make([]string, 320)
	for i := range names {
		names[i] = "layer" + strconv.Itoa(i)
	}
	for dialect := wts.A; dialect <= wts.E; dialect++ {
		b.Run(string(dialect), func(b *testing.B) {
			path := filepath.Join(b.TempDir(), "large.wts")
			if err := atomicfile.Write(path, func(w io.Writer) error {
				return wts.Write(w, dialect, names, func(int) (*tensor.Tensor, error) { return t, nil })
			}); err != nil {
				b.Fatal(err)
			}
			info, err := os.Stat(path)
			if err != nil {
				b.Fatal(err)
			}
			b.SetBytes(info.Size())
			b.ReportAllocs()
			for b.Loop() {
				f, err := weights.Open(path)
				if err != nil {
					b.Fatal(err)
				}
				_ = f.Close()
			}
		})
	}
}
