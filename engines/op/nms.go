package op

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/boxes"
)

func init() {
	Register("nms", NMS{})
	Register("nmsindices", NMSIndices{})
}

// NMS is non-maximum suppression with outputs of a fixed size. Its inputs are boxes (batch x boxes x 4) and
// scores (batch x boxes x classes). Its outputs, best first, are boxes (batch x Max x 4, as corners), scores,
// classes (batch x Max, i32), count (batch, i32) and indices (batch x Max, i32, among the input's boxes).
// Past the count, boxes and scores are 0, and classes and indices -1.
type NMS struct {
	Max        int      `json:"max,omitempty"`        // The most boxes kept for an image. Default 300.
	IoU        *float64 `json:"iou,omitempty"`        // A box that overlaps a better one by more is dropped. Default 0.45.
	Score      *float64 `json:"score,omitempty"`      // Only scores above this count. Default 0.25.
	Center     bool     `json:"center,omitempty"`     // The input's boxes are a centre and a size, not two corners.
	Agnostic   bool     `json:"agnostic,omitempty"`   // Boxes of different classes suppress each other too.
	MultiLabel bool     `json:"multiLabel,omitempty"` // A box competes in every class, not only in its best.
}

// OutputNames implements [NamedOutputs].
func (NMS) OutputNames() []string { return []string{"boxes", "scores", "classes", "count", "indices"} }

// Infer implements [Operator].
func (n NMS) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 2, 2); err != nil {
		return nil, err
	}
	if err := checkBoxes(in, 1, "batch x boxes x classes", n.IoU); err != nil {
		return nil, err
	}
	if n.Max < 0 || n.Max > math.MaxInt32 {
		return nil, attrErrorf("max", "is %d, want 1 to %d", n.Max, math.MaxInt32)
	}
	if n.Agnostic && n.MultiLabel {
		return nil, attrErrorf("multiLabel", "cannot be given together with agnostic, under which a box would suppress its own other labels")
	}
	most, _, _ := boxes.Limits(n.Max, n.IoU, n.Score)
	batch := in[0].Shape[0]
	return []Info{
		{Type: in[0].Type, Shape: tensor.Shape{batch, most, 4}},
		{Type: in[0].Type, Shape: tensor.Shape{batch, most}},
		{Type: tensor.I32, Shape: tensor.Shape{batch, most}},
		{Type: tensor.I32, Shape: tensor.Shape{batch}},
		{Type: tensor.I32, Shape: tensor.Shape{batch, most}},
	}, nil
}

// checkBoxes checks boxes and their scores, which count the boxes on the given axis.
func checkBoxes(in []Info, axis int, layout string, iou *float64) error {
	b, s := in[0].Shape, in[1].Shape
	switch {
	case len(b) != 3 || b[2] != 4:
		return fmt.Errorf("boxes have shape %v, want batch x boxes x 4", b)
	case len(s) != 3 || s[0] != b[0] || s[axis] != b[1]:
		return fmt.Errorf("scores have shape %v, want %s with a batch of %d and %d boxes", s, layout, b[0], b[1])
	case iou != nil && !(*iou >= 0 && *iou <= 1):
		return attrErrorf("iou", "is %v, want 0 to 1", *iou)
	}
	return floats(in[:2])
}

// Eval implements [Operator].
func (n NMS) Eval(out, in []*tensor.Tensor) error {
	most, iou, least := boxes.Limits(n.Max, n.IoU, n.Score)
	corners, scores, shape := f32s(in[0]), f32s(in[1]), in[1].Shape()
	for image := range shape[0] {
		var found []detection
		for index := range shape[1] {
			row, start := image*shape[1]+index, len(found)
			for class, score := range scores[row*shape[2]:][:shape[2]] {
				if score > least {
					found = append(found, detection{boxAt(corners, row, n.Center), score, index, class})
				}
			}
			if !n.MultiLabel && len(found) > start {
				found = append(found[:start], slices.MinFunc(found[start:], bestFirst))
			}
		}
		kept := suppress(found, most, iou, n.Agnostic)
		out[3].SetInt(image, int64(len(kept)))
		for i := range most {
			d, at := detection{index: -1, class: -1}, image*most+i
			if i < len(kept) {
				d = kept[i]
			}
			for k, v := range d.box {
				out[0].SetFloat(4*at+k, float64(v))
			}
			out[1].SetFloat(at, float64(d.score))
			out[2].SetInt(at, int64(d.class))
			out[4].SetInt(at, int64(d.index))
		}
	}
	return nil
}

type detection struct {
	box          boxes.Box
	score        float32
	index, class int
}

func boxAt(values []float32, i int, center bool) boxes.Box {
	return boxes.From(values[4*i], values[4*i+1], values[4*i+2], values[4*i+3], center)
}

func bestFirst(a, b detection) int {
	return cmp.Or(cmp.Compare(b.score, a.score), a.index-b.index, a.class-b.class)
}

// suppress keeps, best first, each detection that overlaps none of those kept before it.
func suppress(found []detection, most int, iou float32, agnostic bool) (kept []detection) {
	slices.SortFunc(found, bestFirst)
	for _, d := range found {
		if len(kept) >= most {
			break
		}
		if !slices.ContainsFunc(kept, func(k detection) bool { return (agnostic || k.class == d.class) && k.box.Overlaps(&d.box, iou) }) {
			kept = append(kept, d)
		}
	}
	return kept
}

// NMSIndices is ONNX's form of non-maximum suppression. Its inputs are boxes (batch x boxes x 4), scores
// (batch x classes x boxes) and, in place of the attributes, an optional max, iou and score. Its output has a
// row of image, class and box (i64) for each box kept, so its size is known only at run time.
type NMSIndices struct {
	Max    *int     `json:"max,omitempty"`    // The most boxes kept for each class of an image. By default there is no limit.
	IoU    *float64 `json:"iou,omitempty"`    // As for NMS.
	Score  *float64 `json:"score,omitempty"`  // Only scores above this count. By default all do.
	Center bool     `json:"center,omitempty"` // As for NMS.
}

// Infer implements [Operator].
func (n NMSIndices) Infer(in []Info) ([]Info, error) {
	if err := arity(in, 2, 5); err != nil {
		return nil, err
	}
	if err := checkBoxes(in, 2, "batch x classes x boxes", n.IoU); err != nil {
		return nil, err
	}
	if or(n.Max, 0) < 0 {
		return nil, attrErrorf("max", "is %d, want 0 or more", *n.Max)
	}
	for i, set := range []bool{n.Max != nil, n.IoU != nil, n.Score != nil} {
		switch attr := []string{"max", "iou", "score"}[i]; {
		case !given(in, 2+i):
		case set:
			return nil, attrErrorf(attr, "is also given as an input")
		case in[2+i].Shape.Len() != 1:
			return nil, fmt.Errorf("the %s input has shape %v, want one value", attr, in[2+i].Shape)
		}
	}
	values := make([]*tensor.Tensor, len(in))
	for i := range in {
		if values[i] = in[i].Value; given(in, i) && values[i] == nil {
			return nil, ErrNeedsValue
		}
	}
	y := n.selected(values)
	return []Info{{Type: tensor.I64, Shape: y.Shape(), Value: y}}, nil
}

// Eval implements [Operator].
func (n NMSIndices) Eval(out, in []*tensor.Tensor) error {
	copy(out[0].Bytes(), n.selected(in).Bytes())
	return nil
}

func (n NMSIndices) selected(in []*tensor.Tensor) *tensor.Tensor {
	if t := optional(in, 2); t != nil {
		n.Max = new(int(t.Int(0)))
	}
	if t := optional(in, 3); t != nil {
		n.IoU = new(t.Float(0))
	}
	if t := optional(in, 4); t != nil {
		n.Score = new(t.Float(0))
	}
	_, iou, least := boxes.Limits(0, n.IoU, cmp.Or(n.Score, new(math.Inf(-1))))
	corners, scores, shape := f32s(in[0]), f32s(in[1]), in[1].Shape()
	var rows []int64
	var found []detection
	for i := range shape[0] * shape[1] {
		image, class := i/shape[1], i%shape[1]
		found = found[:0]
		for index, score := range scores[i*shape[2]:][:shape[2]] {
			if score > least {
				found = append(found, detection{boxAt(corners, image*shape[2]+index, n.Center), score, index, class})
			}
		}
		for _, d := range suppress(found, or(n.Max, math.MaxInt), iou, false) {
			rows = append(rows, int64(image), int64(class), int64(d.index))
		}
	}
	return tensor.From(rows, len(rows)/3, 3)
}
