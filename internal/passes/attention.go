package passes

import (
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// fuseAttention rewrites matmul(softmax(mask(scale(matmul(q, kᵀ)))), v) to attention. It does not match the
// moves that split and join the heads: it adds their inverses, and leaves shortenMoves to cancel the pairs.
func fuseAttention(e *graph.Editor) {
	for n := range graph.Find[op.MatMul](e.Graph) {
		if e.Dead(n) || n.Out[0].Late {
			continue
		}
		softmax := softmaxBehind(e, n.In[0])
		if softmax == nil {
			continue
		}
		if s, ok := scoresBehind(softmax.In[0], 1, longestScores); ok {
			s.fuse(e, softmax, n)
		}
	}
}

// keepsMatrices reports whether n reshapes only the axes before the last two.
func keepsMatrices(n *graph.Node) bool {
	return keepsElements(n) && n.In[0].Always(n.Out[0], func(a, b op.Info) bool {
		return min(len(a.Shape), len(b.Shape)) >= 2 && a.Shape[len(a.Shape)-2:].Equal(b.Shape[len(b.Shape)-2:])
	})
}

// softmaxBehind returns the softmax over the last axis that computes v, if nothing else needs its values.
func softmaxBehind(e *graph.Editor, v *graph.Value) *graph.Node {
	for uses := 1; v.Node != nil; {
		n := v.Node
		measured := func(reader *graph.Node) bool { _, ok := reader.Op.(op.Shape); return ok }
		if e.Uses(v)-len(e.Readers(v))+len(slices.DeleteFunc(slices.Clone(e.Readers(v)), measured)) > uses {
			return nil
		}
		switch o := n.Op.(type) {
		case op.Softmax:
			if o.Log || o.Axis != nil && *o.Axis != -1 && *o.Axis != len(v.Dims)-1 {
				return nil
			}
			return n
		case op.Where: // where(isnan(p), 0, p) gives zeros to a query without keys, as attention does.
			test, f, _ := graph.Producer[op.Unary](n.In[0])
			if zero, ok := uniform(n.In[1]); !ok || zero != 0 || f != op.IsNaN || test.In[0] != n.In[2] || !v.SameShape(n.In[2]) {
				return nil
			}
			v, uses = n.In[2], 2
		default:
			if !keepsMatrices(n) {
				return nil
			}
			v, uses = n.In[0], 1
		}
	}
	return nil
}

// scores is a product of queries and keys, and what is done to it before the softmax.
type scores struct {
	product  *graph.Node
	scale    float64
	masks    []masking      // In the order in which they apply.
	stages   []*graph.Value // The product, then each reshape of it.
	scalings []*graph.Node
}

// masking is an addition to the scores, or a choice between them and a fill.
type masking struct {
	node   *graph.Node
	scores int     // Which of its inputs they are.
	scale  float64 // Applied after it.
	fill   float64 // Of a where, scaled.
}

// longestScores bounds the layers between the product and the softmax, as the search forks at every sum.
const longestScores = 12

// scoresBehind traces v, which is to be multiplied by scale, back to a matrix product.
func scoresBehind(v *graph.Value, scale float64, steps int) (scores, bool) {
	n := v.Node
	if n == nil || steps == 0 {
		return scores{}, false
	}
	if x, factor, ok := scaling(v); ok {
		s, ok := scoresBehind(x, scale*factor, steps-1)
		s.scalings = append(s.scalings, n)
		return s, ok
	}
	if keepsMatrices(n) {
		s, ok := scoresBehind(n.In[0], scale, steps-1)
		s.stages = append(s.stages, v)
		return s, ok
	}
	var tries []masking
	switch o := n.Op.(type) {
	case op.MatMul:
		return scores{product: n, scale: scale, stages: []*graph.Value{v}}, true
	case op.Binary:
		if o == op.Add && len(n.In) == 2 {
			tries = []masking{{n, 0, scale, 0}, {n, 1, scale, 0}}
		}
	case op.Where:
		for i := 1; i <= 2; i++ {
			if fill, ok := uniform(n.In[3-i]); ok && fill*scale <= maskingFill {
				tries = append(tries, masking{n, i, scale, fill * scale})
			}
		}
	}
	for _, m := range tries {
		if n.In[m.scores].SameShape(v) {
			if s, ok := scoresBehind(n.In[m.scores], scale, steps-1); ok {
				s.masks = append(s.masks, m)
				return s, true
			}
		}
	}
	return scores{}, false
}

// A score that is replaced by maskingFill or less has no weight beside any real one. One to which
// swallowingFill or less is added is lost in rounding, so that adding that is the same as replacing.
const maskingFill, swallowingFill = -1e4, -1e30

// scaling recognises v as x times a number.
func scaling(v *graph.Value) (x *graph.Value, factor float64, ok bool) {
	switch n := v.Node; o := n.Op.(type) {
	case op.Affine:
		if x, factor, ok = n.In[0], 1, o.Shift == 0; o.Scale != nil {
			factor = *o.Scale
		}
	case op.Binary:
		if len(n.In) != 2 || o != op.Mul && o != op.Div {
			break
		}
		x = n.In[0]
		if factor, ok = uniform(n.In[1]); o == op.Div {
			factor = 1 / factor
		} else if !ok {
			x = n.In[1]
			factor, ok = uniform(n.In[0])
		}
	}
	return x, factor, ok && factor > 1e-9 && factor < 1e9 && x.SameShape(v)
}

// uniform returns the number that every element of v is, whatever the weights and the call.
func uniform(v *graph.Value) (float64, bool) {
	if n, _, ok := graph.Producer[op.Where](v); ok {
		if condition, ok := uniform(n.In[0]); ok && condition != 0 {
			return uniform(n.In[1])
		} else if ok {
			return uniform(n.In[2])
		}
	}
	t := unexpanded(v).Known()
	if t == nil || t.Len() == 0 {
		return 0, false
	}
	for i := range t.Len() {
		if t.Float(i) != t.Float(0) {
			return 0, false
		}
	}
	return t.Float(0), true
}

// unexpanded returns the smallest tensor that broadcasts to v.
func unexpanded(v *graph.Value) *graph.Value {
	if n, _, ok := graph.Producer[op.Expand](v); ok {
		return unexpanded(n.In[0])
	}
	if c := v.Const; c != nil && c.Key == "" {
		if _, ok := c.Op.(op.Expand); ok {
			return unexpanded(c.Args[0].Value(v.Name))
		}
	}
	return v
}

// unscaled returns v without the factors that stand among the moves that lead to it, and their product.
// It leaves those on which another precision is demanded than on like.
func unscaled(e *graph.Editor, v *graph.Value, like *graph.Node) (*graph.Value, float64) {
	n := v.Node
	if n == nil {
		return v, 1
	}
	if x, factor, ok := scaling(v); ok {
		if precision, shared := sharedDemand(like, n); !shared || precision != like.Precision {
			return v, 1
		}
		x, scale := unscaled(e, x, like)
		return x, scale * factor
	}
	if _, transposes := permOf(n); transposes || keepsElements(n) {
		if x, scale := unscaled(e, n.In[0], like); x != n.In[0] {
			return e.Insert(n, n.Op, slices.Concat([]*graph.Value{x}, n.In[1:])...).Out[0], scale
		}
	}
	return v, 1
}

// fuse replaces n, the product of the softmax and the values, if the shapes are those of attention.
func (s scores) fuse(e *graph.Editor, softmax, n *graph.Node) {
	q, k, v, y := s.product.In[0], s.product.In[1], n.In[1], n.Out[0]
	rank := len(y.Dims)
	if rank < 2 || rank > 4 || !y.Type.IsFloat() || len(q.Dims) != rank || len(k.Dims) != rank || len(v.Dims) != rank || !s.additive() {
		return
	}
	if rank == 2 && k.Const != nil {
		return // A dense layer has its weights packed beforehand.
	}
	for _, shapes := range graph.Shapes(q, k, v, y, n.In[0]) {
		if slices.ContainsFunc(shapes, func(x tensor.Shape) bool {
			return x.Len() == 0 || len(x) != rank || !x[:rank-2].Equal(shapes[0][:rank-2])
		}) {
			return
		}
	}
	heads, ok := s.heads(q)
	if !ok || !q.Dims[rank-1].Fixed() || !v.Dims[rank-1].Fixed() {
		return
	}
	merged := slices.Concat([]*graph.Node{s.product, softmax, n}, s.scalings)
	for _, m := range s.masks {
		merged = append(merged, m.node)
	}
	precision, ok := sharedDemand(merged...)
	if !ok {
		return
	}
	softmax = demanding(softmax, precision)
	f := headFolder{e, softmax, rank, heads}
	q, qScale := unscaled(e, q, softmax)
	k, kScale := unscaled(e, k, softmax)
	scale := s.scale * qScale * kScale
	if !(scale < math.MaxFloat32) {
		return
	}
	attention := e.Insert(softmax, op.Attention{Heads: heads, Scale: &scale}, f.join(q, false), f.join(k, true), f.join(v, false), s.mask(f))
	result := f.part(attention.Out[0])
	e.Replace(y, result)
	// The moves that took over the replaced layers are about to cancel.
	attention.Layers = slices.Clone(result.Node.Layers)
}

// additive reports whether the masks can be made one that is added.
func (s scores) additive() bool {
	return !slices.ContainsFunc(s.masks, func(m masking) bool {
		return m.fill != 0 && (m.node.Out[0].Type == tensor.F16 || m.fill > swallowingFill && len(s.masks) > 1)
	})
}

// heads returns the number of heads. Where they share an axis with the batch, any divisor of it is right, and
// the one that the moves before q show lets those cancel.
func (s scores) heads(q *graph.Value) (int, bool) {
	heads := 0
	for _, stage := range s.stages {
		switch rank := len(stage.Dims); {
		case rank > 4, rank == 4 && (!stage.Dims[1].Fixed() || heads != 0 && heads != stage.Dims[1].Size):
			return 0, false
		case rank == 4:
			heads = stage.Dims[1].Size
		}
	}
	for x := q; heads == 0 && len(q.Dims) == 3 && x.Node != nil; {
		if source, _, ok := scaling(x); ok {
			x = source
			continue
		}
		if !isMove(x) || len(x.Node.In[0].Dims) == 0 {
			break
		}
		x = x.Node.In[0]
		features, size := x.Dims[len(x.Dims)-1].Size, max(q.Dims[2].Size, 1)
		if features > size && features%size == 0 && q.Always(q, func(a, _ op.Info) bool { return a.Shape[0]%(features/size) == 0 }) {
			heads = features / size
		}
	}
	return max(heads, 1), true
}

// mask returns what is added to the scaled scores, or nil.
func (s scores) mask(f headFolder) (sum *graph.Value) {
	number := func(x float64) *graph.Value {
		t := tensor.New(s.product.Out[0].Type)
		t.SetFloat(0, x)
		return graph.Literal(t).Value(f.like.Name + ".mask")
	}
	for _, m := range s.masks {
		if m.fill == 0 {
			if x, ok := uniform(m.node.In[1-m.scores]); ok && x == 0 {
				continue
			}
			addend := f.mask(m.node.In[1-m.scores], m.node.Out[0])
			if m.scale != 1 {
				addend = f.Insert(m.node, op.Affine{Scale: &m.scale}, addend).Out[0]
			}
			if sum != nil {
				addend = f.Insert(m.node, op.Add, sum, addend).Out[0]
			}
			sum = addend
			continue
		}
		if sum == nil {
			sum = number(0)
		}
		fill := number(min(m.fill, 10*swallowingFill))
		in := []*graph.Value{f.mask(m.node.In[0], m.node.Out[0]), fill, fill}
		in[m.scores] = sum
		sum = f.Insert(m.node, op.Where{}, in...).Out[0]
	}
	return sum
}

// headFolder adds the moves between attention's tensors and those that have the heads before the tokens:
// tokens x size, batch·heads x tokens x size, or batch x heads x tokens x size.
type headFolder struct {
	*graph.Editor
	like        *graph.Node
	rank, heads int
}

func (f headFolder) move(o op.Operator, v *graph.Value) *graph.Value {
	return f.Insert(f.like, o, v).Out[0]
}

// reshape takes 0 for the size that v has on that axis.
func (f headFolder) reshape(v *graph.Value, sizes ...any) *graph.Value {
	return f.move(op.Reshape{Shape: tensor.DimsOf(sizes...), CopyZeros: true}, v)
}

// apart gives a tensor of up to three axes the four of batch x heads x rows x columns.
func (f headFolder) apart(v *graph.Value) *graph.Value {
	for len(v.Dims) < 3 {
		v = f.move(op.Unsqueeze{Axes: op.Ints{0}}, v)
	}
	if len(v.Dims) == 3 {
		v = f.reshape(f.move(op.Unsqueeze{Axes: op.Ints{0}}, v), -1, f.heads, 0, 0)
	}
	return v
}

// join returns v as batch x tokens x features.
func (f headFolder) join(v *graph.Value, transposed bool) *graph.Value {
	perm := op.Ints{0, 2, 1, 3}
	if transposed {
		perm = op.Ints{0, 3, 1, 2}
	}
	return f.reshape(f.move(op.Transpose{Perm: perm}, f.apart(v)), 0, 0, -1)
}

// part undoes join.
func (f headFolder) part(v *graph.Value) *graph.Value {
	v = f.move(op.Transpose{Perm: op.Ints{0, 2, 1, 3}}, f.reshape(v, 0, 0, f.heads, -1))
	if f.rank < 4 {
		v = f.move(op.Flatten{Start: new(0), End: new(4 - f.rank)}, v)
	}
	return v
}

// mask returns a tensor that broadcasts to attention's scores as v does to the given ones.
func (f headFolder) mask(v, scores *graph.Value) *graph.Value {
	v = unexpanded(v)
	if len(scores.Dims) == 3 && len(v.Dims) == 3 && v.Dims[0] != (tensor.Dim{Size: 1}) {
		return f.apart(v)
	}
	return v
}
