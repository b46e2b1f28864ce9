package cpu

import (
	"math"
	"slices"
	"unsafe"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/boxes"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/kernels"
)

func init() { lowers(lowerNMS) }

// boxGroup lists the boxes whose scores are screened together. Few boxes of a detector pass the threshold, so
// a vector maximum over a group dismisses most of them.
var boxGroup = [...]int32{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}

// suppression is a planned op.NMS. A first step finds the candidates, and a second suppresses them.
type suppression struct {
	op.NMS
	iou, least float32
	boxes      view
	scores     matrix
	out        [5]view

	parts, labels int  // Chunks of each image in the first step, and the most candidates from one box.
	candidates    view // Room for every box's. Each part fills its share from the front.
	counts        view // How many each part found.
	largest       view // Each worker's maxima over a group.
}

func lowerNMS(p *planner, n *graph.Node, o op.NMS) bool {
	if n.In[0].Type != tensor.F32 {
		return false
	}
	shape := p.shape(n.In[1])
	s := &suppression{NMS: o, boxes: p.view(n.In[0]), scores: p.rows(n.In[1], 2), labels: 1}
	s.Max, s.iou, s.least = boxes.Limits(o.Max, o.IoU, o.Score)
	if o.MultiLabel {
		s.labels = shape[2]
	}
	s.parts = min(shape[1], ceilDiv(p.pieces(shape.Len()), shape[0]))
	s.candidates, s.counts, s.largest = p.bytes(8*shape[0]*shape[1]*s.labels), p.bytes(8*shape[0]*s.parts), p.scratch(4*shape[2])
	screen := p.set.MaxPool
	p.emit(&step{kernel: "candidates", bytes: int64(4 * shape.Len()), chunks: shape[0] * s.parts, run: func(w *worker, chunk int) {
		s.find(w, chunk, screen)
	}}, s.scores.view, s.candidates, s.counts, s.largest)
	for i := range s.out {
		s.out[i] = p.newPacked(n.Out[i])
	}
	p.emit(&step{kernel: "suppress", chunks: shape[0], run: s.suppress}, append([]view{s.boxes, s.scores.view, s.candidates, s.counts}, s.out[:]...)...)
	return true
}

// candidate orders the better one higher: by score, then by the earlier place among an image's scores.
type candidate uint64

func candidateOf(score float32, place int) candidate {
	bits := math.Float32bits(score)
	if score == 0 {
		bits = 0 // -0 ties with 0.
	}
	return candidate(bits^(uint32(int32(bits)>>31)|1<<31))<<32 | candidate(^uint32(place))
}

func (c candidate) place() int { return int(^uint32(c)) }

func sliceAt[T any](at unsafe.Pointer, start, count int) []T {
	return unsafe.Slice((*T)(at), start+count)[start:]
}

func (s *suppression) row(w *worker, row int) []float32 {
	return sliceAt[float32](w.cell(&s.scores, row, 0), 0, s.scores.columns)
}

func (s *suppression) find(w *worker, chunk int, screen kernels.Kernel[kernels.Window]) {
	total, classes, least := s.boxes.shape[1], s.scores.columns, s.least
	base := chunk / s.parts * total
	start, count := share(total, s.parts, chunk%s.parts)
	found := sliceAt[candidate](w.at(&s.candidates), (base+start)*s.labels, count*s.labels)[:0]
	largest := sliceAt[float32](w.own(&s.largest), 0, classes)
	for group := start; group < start+count; group += len(boxGroup) {
		size := min(len(boxGroup), start+count-group)
		w.window = kernels.Window{
			X: w.cell(&s.scores, base+group, 0), XStride: s.scores.stride, Table: &boxGroup[0], Y: first(largest),
			Pixels: 1, Taps: size, Channels: classes, Min: identity.min, Max: identity.max,
		}
		screen.Run(&w.window)
		low := slices.IndexFunc(largest, func(v float32) bool { return !(v <= least) }) // A NaN may hide a score.
		if low < 0 {
			continue
		}
		high := classes
		for largest[high-1] <= least {
			high--
		}
		for box := group; box < group+size; box++ {
			bar, best := least, -1
			for i, score := range s.row(w, base+box)[low:high] {
				if score > bar && s.MultiLabel {
					found = append(found, candidateOf(score, box*classes+low+i))
				} else if score > bar {
					bar, best = score, low+i
				}
			}
			if best >= 0 {
				found = append(found, candidateOf(bar, box*classes+best))
			}
		}
	}
	sliceAt[int64](w.at(&s.counts), chunk, 1)[0] = int64(len(found))
}

// heap gathers an image's candidates into a heap. Sorting them all would be wasted once Max are kept.
func (s *suppression) heap(w *worker, image int) []candidate {
	total := s.boxes.shape[1]
	room := sliceAt[candidate](w.at(&s.candidates), image*total*s.labels, total*s.labels)
	heap := room[:0]
	for part, count := range sliceAt[int64](w.at(&s.counts), image*s.parts, s.parts) {
		start, _ := share(total, s.parts, part)
		heap = append(heap, room[start*s.labels:][:count]...)
	}
	for i := len(heap)/2 - 1; i >= 0; i-- {
		siftCandidate(heap, i)
	}
	return heap
}

func siftCandidate(heap []candidate, i int) {
	for child := 2*i + 1; child < len(heap); i, child = child, 2*child+1 {
		if child+1 < len(heap) && heap[child+1] > heap[child] {
			child++
		}
		if heap[i] > heap[child] {
			return
		}
		heap[i], heap[child] = heap[child], heap[i]
	}
}

func (s *suppression) box(w *worker, image, index int) boxes.Box {
	at, stride := unsafe.Add(w.at(&s.boxes), image*s.boxes.strides[0]+index*s.boxes.strides[1]), s.boxes.strides[2]
	value := func(i int) float32 { return *(*float32)(unsafe.Add(at, i*stride)) }
	return boxes.From(value(0), value(1), value(2), value(3), s.Center)
}

func (s *suppression) suppress(w *worker, image int) {
	kept, scores := sliceAt[boxes.Box](w.at(&s.out[0]), image*s.Max, s.Max), sliceAt[float32](w.at(&s.out[1]), image*s.Max, s.Max)
	classes, indices := sliceAt[int32](w.at(&s.out[2]), image*s.Max, s.Max), sliceAt[int32](w.at(&s.out[4]), image*s.Max, s.Max)
	count := 0
next:
	for heap := s.heap(w, image); len(heap) > 0 && count < s.Max; {
		index, class := heap[0].place()/s.scores.columns, heap[0].place()%s.scores.columns
		heap[0], heap = heap[len(heap)-1], heap[:len(heap)-1]
		siftCandidate(heap, 0)
		box := s.box(w, image, index)
		for i, other := range classes[:count] {
			if (int(other) == class || s.Agnostic) && kept[i].Overlaps(&box, s.iou) {
				continue next
			}
		}
		kept[count], scores[count] = box, s.row(w, image*s.boxes.shape[1]+index)[class]
		classes[count], indices[count] = int32(class), int32(index)
		count++
	}
	sliceAt[int32](w.at(&s.out[3]), image, 1)[0] = int32(count)
	for i := count; i < s.Max; i++ {
		kept[i], scores[i], classes[i], indices[i] = boxes.Box{}, 0, -1, -1
	}
}
