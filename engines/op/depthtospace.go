package op

import (
	"fmt"

	"github.com/kiln-engine/kiln/engines/tensor"
)

func init() {
	Register("depthtospace", DepthToSpace{})
	Register("spacetodepth", SpaceToDepth{})
}

// DepthToSpace spreads channels over square blocks of pixels, as torch.nn.PixelShuffle does.
type DepthToSpace struct {
	Block int `json:"block,omitempty"` // The side of a block.
	// Mode is "crd", the default, if the channels of one block are neighbours, or "dcr" if those of one pixel are.
	Mode string `json:"mode,omitempty"`
}

func (d DepthToSpace) check(in []Info) error {
	if err := arity(in, 1, 1); err != nil {
		return err
	}
	switch {
	case len(in[0].Shape) != 4:
		return fmt.Errorf("input has shape %v, want batch x channels x height x width", in[0].Shape)
	case d.Block < 1 || d.Block > 1<<12:
		return attrErrorf("block", "is %d, want 1 to 4096", d.Block)
	case d.Mode != "" && d.Mode != "crd" && d.Mode != "dcr":
		return attrErrorf("mode", `is %q, want "crd" or "dcr"`, d.Mode)
	}
	return nil
}

// Infer implements [Operator].
func (d DepthToSpace) Infer(in []Info) ([]Info, error) {
	if err := d.check(in); err != nil {
		return nil, err
	}
	x, b := in[0].Shape, d.Block
	if x[1]%(b*b) != 0 {
		return nil, attrErrorf("block", "is %d, whose square must divide the %d channels", b, x[1])
	}
	return one(in[0].Type, tensor.Shape{x[0], x[1] / (b * b), x[2] * b, x[3] * b}), nil
}

// walk returns the shape and the strides that visit the deep tensor in the order of the wide one.
func (d DepthToSpace) walk(deep tensor.Shape) (tensor.Shape, []int) {
	b := d.Block
	shape, order := tensor.Shape{deep[0], deep[1] / (b * b), b, b, deep[2], deep[3]}, []int{0, 1, 4, 2, 5, 3}
	if d.Mode == "dcr" {
		shape[1], shape[3], order = b, shape[1], []int{0, 3, 4, 1, 5, 2}
	}
	return permuted(shape, order), permuted(shape.Strides(), order)
}

// Eval implements [Operator].
func (d DepthToSpace) Eval(out, in []*tensor.Tensor) error {
	shape, strides := d.walk(in[0].Shape())
	copyStrided(out[0], in[0], shape, 0, strides)
	return nil
}

// SpaceToDepth is the inverse of [DepthToSpace], as torch.nn.PixelUnshuffle is.
type SpaceToDepth struct {
	Block int    `json:"block,omitempty"` // The side of a block.
	Mode  string `json:"mode,omitempty"`  // "crd", the default, or "dcr".
}

// Infer implements [Operator].
func (s SpaceToDepth) Infer(in []Info) ([]Info, error) {
	if err := DepthToSpace(s).check(in); err != nil {
		return nil, err
	}
	x, b := in[0].Shape, s.Block
	if x[2]%b != 0 || x[3]%b != 0 {
		return nil, attrErrorf("block", "is %d, which must divide the height and the width (%v)", b, x[2:])
	}
	return one(in[0].Type, tensor.Shape{x[0], x[1] * b * b, x[2] / b, x[3] / b}), nil
}

// Eval implements [Operator].
func (s SpaceToDepth) Eval(out, in []*tensor.Tensor) error {
	shape, strides := DepthToSpace(s).walk(out[0].Shape())
	for i, at := range stridedIndices(shape, 0, strides) {
		copyElement(out[0], at, in[0], i)
	}
	return nil
}
