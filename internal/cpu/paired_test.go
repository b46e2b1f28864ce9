package cpu

import (
	"math"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

// pairedDense runs x·weightᵀ with the first paired tactic, and returns the result and the tactic that ran.
func pairedDense(t *testing.T, x, weight *tensor.Tensor) (*tensor.Tensor, string) {
	n, isa := newNet(t, 0), kernels.Supported()[0]
	n.output(must(n.Add("dense", op.Dense{Units: weight.Shape()[0]}, n.input(x.Shape()[0], x.Shape()[1]), graph.Literal(weight).Value("weight"))).Out[0])
	signature := must(Lower(n.Graph, isa)).Signatures()[0]
	for _, tactic := range must(Tactics(signature, isa)) {
		if strings.HasPrefix(tactic, "paired") {
			p, y := n.program(isa, map[string]string{signature: tactic}), make([]*tensor.Tensor, 1)
			must(p.NewContext(1).Profile(t.Context(), y, []*tensor.Tensor{x}))
			return y[0], p.layers[0].tactic.String()
		}
	}
	t.Skipf("%s has no paired kernels", isa)
	return nil, ""
}

// The bound is that of a plain sum, element by element: a few roundings of the sum of the products' magnitudes.
func TestPairedProductsHoldTheirAccuracy(t *testing.T) {
	const rows, depth, units = 12, 768, 64
	power := func(i int) float64 { return math.Pow(10, float64(i%13*2-12)) }
	same := func(w float64, _, _ int) float64 { return w }
	for name, c := range map[string]struct {
		x, weight func(v float64, row, k int) float64
	}{
		"alike":                  {same, same},
		"positive inputs":        {func(v float64, _, _ int) float64 { return 5 + v }, same},
		"rows of any size":       {func(v float64, row, _ int) float64 { return v * power(row) * power(row) }, same},
		"filters of any size":    {same, func(v float64, unit, _ int) float64 { return v * power(unit) }},
		"a row of zeros":         {func(v float64, row, _ int) float64 { return v * float64(row%2) }, same},
		"a filter of zeros":      {same, func(v float64, unit, _ int) float64 { return v * float64(unit%2) }},
		"outliers":               {func(v float64, _, k int) float64 { return v * (1 + 300*float64(k/766)) }, same},
		"huge inputs go unheard": {func(v float64, _, k int) float64 { return v * (1 + 1e9*float64(k%2)) }, func(v float64, _, k int) float64 { return v / (1 + 1e9*float64(k%2)) }},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNet(t, 1)
			x, weight := n.random(-1, 1, rows, depth), n.random(-1, 1, units, depth)
			for i := range x.Len() {
				x.SetFloat(i, c.x(x.Float(i), i/depth, i%depth))
			}
			for i := range weight.Len() {
				weight.SetFloat(i, c.weight(weight.Float(i), i/depth, i%depth))
			}
			y, tactic := pairedDense(t, x, weight)
			if !strings.HasPrefix(tactic, "paired") {
				t.Fatalf("it ran as %s", tactic)
			}
			for i := range y.Len() {
				var sum, size float64
				for k := range depth {
					product := x.Float(i/units*depth+k) * weight.Float(i%units*depth+k)
					sum, size = sum+product, size+math.Abs(product)
				}
				if !(math.Abs(y.Float(i)-sum) <= 1e-6*size) {
					t.Fatalf("element %d is %v, want %v; the products' magnitudes add up to %v", i, y.Float(i), sum, size)
				}
			}
		})
	}
}

func TestUnevenWeightsAreNotPaired(t *testing.T) {
	const size = 64
	n := newNet(t, 0)
	x, selection, infinite := n.random(-1, 1, 8, size), tensor.New(tensor.F32, size, size), n.random(-1, 1, size, size)
	for i := range size {
		selection.SetFloat(i*size+i, 1)
	}
	x.SetFloat(0, 1e12)
	infinite.SetFloat(0, math.Inf(1))
	if y, tactic := pairedDense(t, x, selection); y.Float(1) != x.Float(1) {
		t.Errorf("%s selected %v beside a huge value, want %v", tactic, y.Float(1), x.Float(1))
	}
	if y, tactic := pairedDense(t, x, infinite); !math.IsInf(y.Float(0), 1) || math.IsNaN(y.Float(1)) {
		t.Errorf("%s made %v and %v of one infinite weight", tactic, y.Float(0), y.Float(1))
	}
}

func TestPairedWinograd(t *testing.T) {
	n := newNet(t, 0)
	n.finish(n.add(op.Conv{Filters: 144, Kernel: op.Ints{3}, Pad: op.Ints{1}}, n.input(1, 32, 13, 14)))
	n.check(nil)
}
