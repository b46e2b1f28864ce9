package op

import (
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("lrn", LRN{}) }

// LRN is local response normalisation: x / (K + Alpha * m)^Beta, where m is the mean square over Size
// neighbouring channels (axis 1). Those past the ends count as zeros, and an even Size reaches further back.
type LRN struct {
	Size  int      `json:"size,omitempty"`
	Alpha *float64 `json:"alpha,omitempty"` // Default 1e-4.
	Beta  *float64 `json:"beta,omitempty"`  // Default 0.75.
	K     *float64 `json:"k,omitempty"`     // Default 1.
}

// Infer implements [Operator].
func (l LRN) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 1, 1); err != nil {
		return nil, err
	}
	if err := hasChannels(in[0].Shape); err != nil {
		return nil, err
	}
	if l.Size < 1 {
		return nil, attrErrorf("size", "is %d, want at least 1", l.Size)
	}
	return one(in[0].Type, in[0].Shape), floats(in)
}

// Eval implements [Operator].
func (l LRN) Eval(out, in []*tensor.Tensor) error {
	x := in[0]
	for line := range linesAlong(x.Shape(), 1) {
		for c := range line.size {
			sum := 0.0
			for j := max(c-l.Size/2, 0); j <= min(c+(l.Size-1)/2, line.size-1); j++ {
				sum += x.Float(line.at(j)) * x.Float(line.at(j))
			}
			base := or(l.K, 1) + or(l.Alpha, 1e-4)*sum/float64(l.Size)
			out[0].SetFloat(line.at(c), x.Float(line.at(c))/math.Pow(base, or(l.Beta, 0.75)))
		}
	}
	return nil
}
