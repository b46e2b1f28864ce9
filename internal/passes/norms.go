package passes

import (
	"slices"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// spelledNorm is a LayerNorm or an RMSNorm as exporters write it:
//
//	d = x - mean(x), or x itself
//	y = d / sqrt(mean(d*d) + epsilon) * weight + bias
type spelledNorm struct {
	x, y         *graph.Value
	axes         []int
	centred      bool
	epsilon      float64
	weight, bias *graph.Value // Or nil.
	precision    string
}

// recogniseNorms rewrites each spelled-out norm to one operator.
func recogniseNorms(e *graph.Editor) {
	for n := range graph.Find[op.Binary](e.Graph) {
		s, ok := matchNorm(n.Out[0])
		if !ok {
			continue
		}
		// The weight and the bias stay apart if their demands differ.
		if s.precision, ok = sharedDemand(between(s.y, s.x)...); !ok {
			continue
		}
		if s.weight = s.absorb(e, op.Mul); s.weight != nil && s.centred {
			s.bias = s.absorb(e, op.Add)
		}
		s.rewrite(e, n)
	}
}

func matchNorm(y *graph.Value) (s spelledNorm, ok bool) {
	if y.Late || !y.Type.IsFloat() {
		return s, false
	}
	d, radicand := quotientByRoot(y)
	variance, epsilon, ok := plusNumber(radicand)
	if !ok || epsilon < 0 || !d.SameShape(y) {
		return s, false
	}
	square, axes := keptMean(variance)
	base := squared(square)
	if base == nil {
		return s, false
	}
	s = spelledNorm{x: d, y: y, axes: axes, epsilon: epsilon}
	if x := centredOver(d, axes); x != nil && x == centredOver(base, axes) {
		s.x, s.centred = x, true
	}
	return s, (s.centred || base == d) && square.SameShape(d)
}

// uncast looks through casts that change nothing.
func uncast(v *graph.Value) *graph.Value {
	if n, _, ok := graph.Producer[op.Cast](v); ok && n.In[0].Type == v.Type {
		return uncast(n.In[0])
	}
	return v
}

// argumentsOf returns the inputs of the unary or binary function that computes v, or nils if another does.
func argumentsOf(v *graph.Value, function op.Operator) (a, b *graph.Value) {
	if v == nil || v.Node == nil || v.Node.Op != function || len(v.Node.In) > 2 {
		return nil, nil
	}
	return uncast(v.Node.In[0]), uncast(v.Node.Input(1))
}

// soleNumber returns the element of a value that is known to hold just one.
func soleNumber(v *graph.Value) (float64, bool) {
	if v == nil || v.Known() == nil || v.Known().Len() != 1 {
		return 0, false
	}
	return v.Known().Float(0), true
}

func holdsNumber(v *graph.Value, want float64) bool {
	x, ok := soleNumber(v)
	return ok && x == want
}

// quotientByRoot matches d / sqrt(radicand).
func quotientByRoot(v *graph.Value) (d, radicand *graph.Value) {
	if d, root := argumentsOf(v, op.Div); d != nil {
		return d, underRoot(root)
	}
	a, b := argumentsOf(v, op.Mul)
	if radicand := underInverseRoot(a); radicand != nil {
		return b, radicand
	}
	return a, underInverseRoot(b)
}

func underRoot(v *graph.Value) *graph.Value {
	if x, power := argumentsOf(v, op.Pow); holdsNumber(power, 0.5) {
		return x
	}
	x, _ := argumentsOf(v, op.Sqrt)
	return x
}

func underInverseRoot(v *graph.Value) *graph.Value {
	if x, power := argumentsOf(v, op.Pow); holdsNumber(power, -0.5) {
		return x
	}
	if unit, root := argumentsOf(v, op.Div); holdsNumber(unit, 1) {
		return underRoot(root)
	}
	root, _ := argumentsOf(v, op.Reciprocal)
	return underRoot(root)
}

// plusNumber matches x + number.
func plusNumber(v *graph.Value) (x *graph.Value, number float64, ok bool) {
	if n, o, ok := graph.Producer[op.Affine](v); ok {
		return uncast(n.In[0]), o.Shift, o.Scale == nil || *o.Scale == 1
	}
	a, b := argumentsOf(v, op.Add)
	if number, ok := soleNumber(a); ok {
		return b, number, true
	}
	number, ok = soleNumber(b)
	return a, number, ok
}

// squared matches x*x.
func squared(v *graph.Value) *graph.Value {
	if x, power := argumentsOf(v, op.Pow); holdsNumber(power, 2) {
		return x
	}
	if a, b := argumentsOf(v, op.Mul); a == b {
		return a
	}
	return nil
}

// meanAxes returns, in order, the axes over which a node takes the mean, or nil if it does anything else.
func meanAxes(n *graph.Node, o op.Reduce) []int {
	if o.Fn != "mean" || n.In[0].Late {
		return nil
	}
	axes, rank := slices.Clone(o.Axes), len(n.In[0].Dims)
	if list := n.Input(1); list != nil && list.Known() != nil {
		for i := range list.Known().Len() {
			axes = append(axes, int(list.Known().Int(i)))
		}
	}
	for i := range axes {
		axes[i] = (axes[i] + rank) % rank
	}
	slices.Sort(axes)
	return axes
}

// keptMean matches a mean of x that keeps its axes.
func keptMean(v *graph.Value) (x *graph.Value, axes []int) {
	if n, o, ok := graph.Producer[op.Reduce](v); ok && o.KeepDims {
		if axes := meanAxes(n, o); len(axes) > 0 {
			return uncast(n.In[0]), axes
		}
	}
	return nil, nil
}

// centredOver matches x - mean(x).
func centredOver(v *graph.Value, axes []int) *graph.Value {
	x, mean := argumentsOf(v, op.Sub)
	if of, over := keptMean(mean); of == x && slices.Equal(over, axes) {
		return x
	}
	return nil
}

// absorb extends the norm over its only reader, if that applies function to it and to a constant which spans
// just its axes. It returns the constant, shaped as those axes.
func (s *spelledNorm) absorb(e *graph.Editor, function op.Operator) *graph.Value {
	reader := e.SoleReader(s.y)
	for reader != nil && uncast(reader.Out[0]) == s.y {
		reader = e.SoleReader(reader.Out[0])
	}
	if reader == nil {
		return nil
	}
	next := reader.Out[0]
	w, other := argumentsOf(next, function)
	if w == s.y {
		w = other
	}
	if w == nil || w.Const == nil || !next.SameShape(s.y) {
		return nil
	}
	precision, shared := sharedDemand(between(next, s.x)...)
	if !shared {
		return nil
	}
	var shape tensor.Dims
	for _, axis := range s.axes {
		at := axis - len(s.y.Dims) + len(w.Dims)
		if at < 0 || w.Dims[at] != s.y.Dims[axis] {
			return nil
		}
		shape = append(shape, w.Dims[at])
	}
	if !slices.Equal(shape, w.Dims) {
		c, err := graph.Derive(op.Reshape{Shape: shape}, 0, w.Const)
		if err != nil { // It varies along other axes too.
			return nil
		}
		w = c.Value(w.Name)
	}
	s.y, s.precision = next, precision
	return w
}

func (s *spelledNorm) rewrite(e *graph.Editor, like *graph.Node) {
	like = demanding(like, s.precision)
	var axis *int
	if len(s.axes) > 1 {
		axis = new(-len(s.axes))
	}
	var o op.Operator = op.RMSNorm{Axis: axis, Epsilon: &s.epsilon, Affine: new(s.weight != nil)}
	if s.centred {
		o = op.LayerNorm{Axis: axis, Epsilon: &s.epsilon, Affine: new(s.weight != nil)}
	}
	var order []int
	for axis := range s.x.Dims {
		if !slices.Contains(s.axes, axis) {
			order = append(order, axis)
		}
	}
	if order = append(order, s.axes...); slices.IsSorted(order) {
		e.Rewrite(s.y, like, o, s.x, s.weight, s.bias)
		return
	}
	// A norm over channels. On a channels-last tensor these transposes move nothing.
	back := make([]int, len(order))
	for i, axis := range order {
		back[axis] = i
	}
	x := e.Insert(like, op.Transpose{Perm: order}, s.x).Out[0]
	e.Rewrite(s.y, like, op.Transpose{Perm: back}, e.Insert(like, o, x, s.weight, s.bias).Out[0])
}

// recogniseGroupNorms rewrites reshape(instancenorm(reshape(x))), which is how PyTorch exports a GroupNorm, to one.
// The reshapes would cost a channels-last tensor two copies.
func recogniseGroupNorms(e *graph.Editor) {
	for n := range graph.Find[op.Reshape](e.Graph) {
		norm, o, ok := graph.Producer[op.InstanceNorm](n.Input(0))
		if !ok || e.Dead(n) {
			continue
		}
		split, _, ok := graph.Producer[op.Reshape](norm.In[0])
		if !ok {
			continue
		}
		x, grouped := split.In[0], split.Out[0]
		sameBatch := func(a, b op.Info) bool { return len(a.Shape) >= 2 && a.Shape[0] == b.Shape[0] }
		if !x.SameShape(n.Out[0]) || !x.Always(grouped, sameBatch) {
			continue
		}
		channels, groups := x.Dims[1], grouped.Dims[1]
		if !channels.Fixed() || !groups.Fixed() || groups.Size == 0 || channels.Size == 0 || channels.Size%groups.Size != 0 {
			continue
		}
		weight, bias := perChannel(norm.Input(1), channels.Size), perChannel(norm.Input(2), channels.Size)
		if affine := len(norm.In) > 1; !affine || weight != nil && bias != nil {
			e.Rewrite(n.Out[0], norm, op.GroupNorm{Groups: groups.Size, Epsilon: o.Epsilon, Affine: &affine}, x, weight, bias)
		}
	}
}

// perChannel repeats each group's constant for its channels. It returns nil if v is not a constant.
func perChannel(v *graph.Value, channels int) *graph.Value {
	if v == nil || v.Const == nil {
		return nil
	}
	c, groups := v.Const, v.Const.Shape[0]
	for _, o := range []op.Operator{
		op.Unsqueeze{Axes: op.Ints{1}}, op.Expand{Shape: tensor.DimsOf(groups, channels/groups)}, op.Reshape{Shape: tensor.DimsOf(channels)},
	} {
		var err error
		if c, err = graph.Derive(o, 0, c); err != nil {
			return nil
		}
	}
	return c.Value(v.Name)
}

// poolSpatialMeans rewrites a mean over all of two or three spatial axes to a global pool.
func poolSpatialMeans(e *graph.Editor) {
	for n, o := range graph.Find[op.Reduce](e.Graph) {
		x, axes := n.In[0], meanAxes(n, o)
		if len(axes) < 2 || len(axes) > 3 || axes[0] != 2 || len(axes) != len(x.Dims)-2 || !x.Type.IsFloat() {
			continue
		}
		if _, err := e.NewNode(n.Name, op.GlobalAvgPool{}, x); err != nil {
			continue // A mean takes empty planes, which a pool may refuse.
		}
		if o.KeepDims {
			e.Rewrite(n.Out[0], n, op.GlobalAvgPool{}, x)
		} else {
			e.Rewrite(n.Out[0], n, op.Squeeze{Axes: axes}, e.Insert(n, op.GlobalAvgPool{}, x).Out[0])
		}
	}
}
