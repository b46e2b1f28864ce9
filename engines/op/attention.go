package op

import (
	"fmt"
	"math"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() { Register("attention", Attention{}) }

// Attention is softmax(q·kᵀ × Scale + mask)·v for each head. Its inputs q, k and v, and its output, have the
// shape batch x tokens x features, with the heads side by side along the features. There may be more or fewer
// queries than keys, and v may have other features than q and k.
//
// The fourth input is an optional mask, which broadcasts to batch x heads x queries x keys. A float mask is
// added to the scores. A bool or integer mask keeps the keys where it is not zero, and if it has two
// dimensions, they are batch x keys. A query that is left without any key gives zeros.
type Attention struct {
	Heads int      `json:"heads,omitempty"` // Default 1.
	Scale *float64 `json:"scale,omitempty"` // Default 1 / sqrt(features of one head).
	// Causal keeps each query from the keys after it. The last query belongs to the last key.
	Causal bool `json:"causal,omitempty"`
}

// Infer implements [Operator].
func (a Attention) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 3, 4); err != nil {
		return nil, err
	}
	if err := floats(in[:3]); err != nil {
		return nil, err
	}
	for i, name := range []string{"q", "k", "v"} {
		if len(in[i].Shape) != 3 {
			return nil, fmt.Errorf("%s has shape %v, want batch x tokens x features", name, in[i].Shape)
		}
	}
	q, k, v, heads := in[0].Shape, in[1].Shape, in[2].Shape, max(a.Heads, 1)
	switch {
	case a.Heads < 0:
		return nil, attrErrorf("heads", "is %d, want at least 1", a.Heads)
	case a.Scale != nil && !(math.Abs(*a.Scale) <= math.MaxFloat32):
		return nil, attrErrorf("scale", "is %v, want a finite number", *a.Scale)
	case q[0] != k[0] || q[2] != k[2] || q[2] == 0:
		return nil, fmt.Errorf("q and k have shapes %v and %v, want the same batch and the same features, at least 1", q, k)
	case k[0] != v[0] || k[1] != v[1]:
		return nil, fmt.Errorf("k and v have shapes %v and %v, want the same batch and tokens", k, v)
	case q[2]%heads != 0 || v[2]%heads != 0:
		return nil, attrErrorf("heads", "is %d, which must divide the %d features of q and the %d of v", heads, q[2], v[2])
	}
	if given(in, 3) {
		scores := tensor.Shape{q[0], heads, q[1], k[1]}
		shape, err := broadcast([]Info{{Shape: scores}, {Shape: attentionMask(in[3].Type, in[3].Shape)}})
		switch {
		case err == nil && shape.Equal(scores):
		case len(in[3].Shape) == 2 && !in[3].Type.IsFloat():
			return nil, fmt.Errorf("mask has shape %v, want %v (batch x keys), or more dimensions for a row per query", in[3].Shape, k[:2])
		default:
			return nil, fmt.Errorf("mask has shape %v, which does not broadcast to %v (batch x heads x queries x keys)", in[3].Shape, scores)
		}
	}
	return one(in[0].Type, tensor.Shape{q[0], q[1], v[2]}), nil
}

// attentionMask returns the shape under which a mask broadcasts to the scores.
func attentionMask(dtype tensor.DType, shape tensor.Shape) tensor.Shape {
	if len(shape) == 2 && !dtype.IsFloat() {
		return tensor.Shape{shape[0], 1, 1, shape[1]}
	}
	return shape
}

// Eval implements [Operator].
func (a Attention) Eval(out, in []*tensor.Tensor) error {
	q, k, v, mask := f32s(in[0]), f32s(in[1]), f32s(in[2]), optional(in, 3)
	heads, queries, keys := max(a.Heads, 1), in[0].Shape()[1], in[1].Shape()[1]
	size, valueSize := in[0].Shape()[2]/heads, in[2].Shape()[2]/heads
	scale := or(a.Scale, 1/math.Sqrt(float64(size)))
	var maskShape tensor.Shape
	if mask != nil {
		maskShape = attentionMask(mask.Type(), mask.Shape())
	}
	scores := make([]float64, keys)
	for i, at := range broadcastIndices(maskShape, tensor.Shape{in[0].Shape()[0], heads, queries, keys}) {
		batch, head, query, key := i/keys/queries/heads, i/keys/queries%heads, i/keys%queries, i%keys
		row, score := (batch*queries+query)*heads+head, 0.0
		for j, x := range q[row*size:][:size] {
			score += float64(x) * float64(k[((batch*keys+key)*heads+head)*size+j])
		}
		switch score *= scale; {
		case a.Causal && key-keys > query-queries, mask != nil && !mask.Type().IsFloat() && mask.Int(at) == 0:
			score = math.Inf(-1)
		case mask != nil && mask.Type().IsFloat():
			score = float64(float32(score + mask.Float(at))) // Models count on a mask such as -1e9 to swallow the score.
		}
		if scores[key] = score; key < keys-1 || !weighKeys(scores) {
			continue
		}
		for j := range valueSize {
			sum := 0.0
			for key, weight := range scores {
				sum += weight * float64(v[((batch*keys+key)*heads+head)*valueSize+j])
			}
			out[0].SetFloat(row*valueSize+j, sum)
		}
	}
	return nil
}

// weighKeys replaces scores by their softmax. It returns false if every key is masked.
func weighKeys(scores []float64) bool {
	top, total := math.Inf(-1), 0.0
	for _, s := range scores {
		top = max(top, s)
	}
	for i, s := range scores {
		scores[i] = math.Exp(s - top)
		total += scores[i]
	}
	for i := range scores {
		scores[i] /= total
	}
	return !math.IsInf(top, -1)
}
