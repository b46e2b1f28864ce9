package cpu

import (
	"math"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

func init() { lowers(lowerAttention) }

const (
	// blockQueries is the most queries whose scores exist at once. Every tile height divides it or nearly so.
	blockQueries = 48
	// scoreBytes bounds those scores, which share the second-level cache with a head's keys and values.
	scoreBytes = 128 << 10
)

// attentionStep gives each worker one head of one batch entry at a time. The worker packs its keys and values,
// and takes the queries through scores, softmax and values in blocks.
type attentionStep struct {
	packer
	set                  *kernels.Set
	q, k, v, y           view // Batch, token, head, feature.
	mask                 *attentionMask
	scale                float32
	causal               bool
	heads, queries, keys int
	size, valueSize      int // Of a head.

	keyPanels, valuePanels     []panel
	packedK, packedV, scores   view
	block, scoreStride         int
	queryParts, pieces, chunks int
}

func lowerAttention(p *planner, n *graph.Node, o op.Attention) bool {
	half := func(v *graph.Value) bool {
		return v != nil && p.value(v).info.Type.IsFloat() && p.value(v).info.Type != tensor.F32
	}
	// Later keys get -Inf before the scale is applied, so it has to be positive.
	if slices.ContainsFunc(n.In, half) || o.Causal && o.Scale != nil && float32(*o.Scale) <= 0 {
		return false
	}
	s := &attentionStep{packer: newPacker(p.set), set: p.set, heads: max(o.Heads, 1), causal: o.Causal}
	byHead := func(v view) view {
		v, _ = v.reshape(tensor.Shape{v.shape[0], v.shape[1], s.heads, v.shape[2] / s.heads}) // It only splits an axis.
		return v
	}
	s.q, s.k, s.v = byHead(p.withContiguousRows(p.view(n.In[0]))), byHead(p.view(n.In[1])), byHead(p.view(n.In[2]))
	s.y = byHead(p.newView(n.Out[0], rowMajor(3)))
	s.queries, s.keys, s.size, s.valueSize = s.q.shape[1], s.k.shape[1], s.q.shape[3], s.v.shape[3]
	if s.scale = float32(1 / math.Sqrt(float64(s.size))); o.Scale != nil {
		s.scale = float32(*o.Scale)
	}
	s.keyPanels, s.valuePanels = tilesFor(p.set, s.keys)[0].panels(s.keys), tilesFor(p.set, s.valueSize)[0].panels(s.valueSize)
	s.scoreStride = spaced(roundUp(4*s.keys, cacheLine))
	s.block = min(s.queries, blockQueries, max(scoreBytes/s.scoreStride/6, 2)*6)
	s.packedK, s.packedV = p.scratch(4*s.size*roundUp(s.keys, p.set.Lanes)), p.scratch(4*s.keys*roundUp(s.valueSize, p.set.Lanes))
	s.scores = p.scratch(s.block * s.scoreStride)

	batch := s.q.shape[0]
	uses := []view{s.q, s.k, s.v, s.y, s.packedK, s.packedV, s.scores}
	if mask := n.Input(3); mask != nil {
		s.mask = p.attentionMask(p.view(mask), tensor.Shape{batch, s.heads, s.queries, s.keys})
		uses = append(uses, s.mask.addends, s.mask.spans)
	}
	flop := 2 * int64(batch*s.heads) * int64(s.queries) * int64(s.keys) * int64(s.size+s.valueSize)
	want := p.chunks(flop, chunkFLOP)
	// Each part of a head's queries packs the head anew, so there are parts only if the threads need them.
	s.queryParts = 1
	if heads := batch * s.heads; heads%p.threads != 0 && heads < 4*p.threads {
		s.queryParts = min(p.threads, ceilDiv(s.queries, s.block), ceilDiv(want, heads))
	}
	s.pieces = batch * s.heads * s.queryParts
	s.chunks = min(s.pieces, 4*want)
	if want == 1 {
		s.chunks = 1
	}
	traffic := s.q.shape.Len() + s.k.shape.Len() + s.v.shape.Len() + s.y.shape.Len()
	p.emit(&step{kernel: "attention_f32_" + string(p.set.ISA), flop: flop, bytes: 4 * int64(traffic), chunks: s.chunks, run: s.run}, uses...)
	return true
}

// element returns the address of the start of a row of a view with four axes, or of an element of one with three.
func (w *worker) element(v *view, i, j, k int) unsafe.Pointer {
	return unsafe.Add(w.at(v), i*v.strides[0]+j*v.strides[1]+k*v.strides[2])
}

func (s *attentionStep) run(w *worker, chunk int) {
	start, count := share(s.pieces, s.chunks, chunk)
	for piece := start; piece < start+count; piece++ {
		batch, head := piece/s.queryParts/s.heads, piece/s.queryParts%s.heads
		s.packHead(w, batch, head, s.reach(w, batch, head, 0, s.queries))
		// The parts take turns, as later queries cost more under a causal mask.
		for query := piece % s.queryParts * s.block; query < s.queries; query += s.queryParts * s.block {
			s.attend(w, batch, head, query, min(s.block, s.queries-query))
		}
	}
}

// visible returns how many keys come no later than a query.
func (s *attentionStep) visible(query int) int {
	if s.causal {
		return max(0, s.keys-s.queries+query+1)
	}
	return s.keys
}

// reach returns how many keys, from the first, can matter to some queries. It is at least 1.
func (s *attentionStep) reach(w *worker, batch, head, query, count int) int {
	keys := s.visible(query + count - 1)
	if s.mask != nil {
		end := 0
		for i := query; i < query+count && end < keys; i++ {
			end = max(end, int(s.mask.span(w, batch, head, i).end))
		}
		keys = min(keys, end)
	}
	return max(keys, 1)
}

// packHead packs the first keys and their values.
func (s *attentionStep) packHead(w *worker, batch, head, keys int) {
	k, v := w.element(&s.k, batch, 0, head), w.element(&s.v, batch, 0, head)
	for _, pn := range s.keyPanels {
		if pn.start >= keys {
			break
		}
		s.pack(w, unsafe.Add(w.own(&s.packedK), 4*pn.start*s.size), pn, s.size, k, s.k.strides[3], s.k.strides[1])
	}
	for _, pn := range s.valuePanels {
		s.pack(w, unsafe.Add(w.own(&s.packedV), 4*pn.start*s.keys), pn, keys, v, s.v.strides[1], s.v.strides[3])
	}
}

// attend computes the output of a block of queries.
func (s *attentionStep) attend(w *worker, batch, head, query, count int) {
	keys, scores := s.reach(w, batch, head, query, count), w.own(&s.scores)
	for _, pn := range s.keyPanels {
		if pn.start >= keys {
			break
		}
		g := w.plainGemm(unsafe.Add(w.own(&s.packedK), 4*pn.start*s.size), s.size, pn.count)
		g.A, g.AStride = w.element(&s.q, batch, query, head), s.q.strides[1]
		g.C, g.CStride = unsafe.Add(scores, 4*pn.start), s.scoreStride
		multiply(s.set, g, count, 0)
	}
	for i := 0; i < count && s.visible(query+i) < keys; i++ {
		later := unsafe.Slice((*float32)(unsafe.Add(scores, i*s.scoreStride)), keys)[s.visible(query+i):]
		for j := range later {
			later[j] = identity.min
		}
	}
	w.softmax = kernels.Softmax{Y: scores, X: scores, YStride: s.scoreStride, XStride: s.scoreStride, Rows: count, Columns: keys, Scale: s.scale}
	if s.mask != nil {
		w.softmax.Mask, w.softmax.MaskStride = w.element(&s.mask.addends, batch, head, query), s.mask.addends.strides[2]
	}
	s.set.Softmax.Run(&w.softmax)
	y := w.element(&s.y, batch, query, head)
	for _, pn := range s.valuePanels {
		g := w.plainGemm(unsafe.Add(w.own(&s.packedV), 4*pn.start*s.keys), keys, pn.count)
		g.A, g.AStride, g.C, g.CStride = scores, s.scoreStride, unsafe.Add(y, 4*pn.start), s.y.strides[1]
		multiply(s.set, g, count, 0)
	}
	for i := range count {
		start := 0
		if s.mask != nil {
			start = int(s.mask.span(w, batch, head, query+i).start)
		}
		if start >= s.visible(query+i) { // The softmax of no key at all is NaN.
			clear(unsafe.Slice((*float32)(unsafe.Add(y, i*s.y.strides[1])), s.valueSize))
		}
	}
}
