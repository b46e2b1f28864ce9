package samples

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// Batch is the inputs of one call. It holds one sample, unless the model demands a larger batch.
type Batch struct {
	Inputs []*tensor.Tensor // In the model's order.
	First  int              // The place in the set of its first sample.
	Count  int              // How many samples it holds.
	Size   int              // Its rows. Those after Count repeat the earlier ones, to fill the call.
}

// Row returns the part of an output of the call that belongs to sample First+i. It keeps the output's rank.
func (b Batch) Row(output *tensor.Tensor, i int) (*tensor.Tensor, error) {
	shape := slices.Clone(output.Shape())
	if b.Size == 1 {
		return output, nil
	}
	if len(shape) == 0 || shape[0] != b.Size {
		return nil, fmt.Errorf("it has shape %v, and so no row for each of the %d samples of a call", shape, b.Size)
	}
	shape[0] = 1
	return rowOf(output, i, shape), nil
}

// Batches yields the calls that cover the set, in order, and stops after an error, which may be ctx's.
// It reads the next while the caller works on one. The caller must not change their tensors.
func (s *Set) Batches(ctx context.Context) iter.Seq2[Batch, error] {
	type result struct {
		batch Batch
		err   error
	}
	return func(yield func(Batch, error) bool) {
		ahead, stop := make(chan result, 1), make(chan struct{})
		go func() {
			defer close(ahead)
			for next := 0; next < s.Len(); {
				b, err := s.read(next)
				select {
				case ahead <- result{b, err}:
				case <-stop:
					return
				}
				if next += b.Count; err != nil {
					return
				}
			}
		}()
		defer func() {
			close(stop)
			for range ahead { // Until the reader has ended.
			}
		}()
		for r := range ahead {
			if ctx.Err() != nil {
				r = result{err: ctx.Err()}
			}
			if !yield(r.batch, r.err) || r.err != nil {
				return
			}
		}
	}
}

// read returns the call that starts at sample first. It ends early at a sample of another shape.
func (s *Set) read(first int) (Batch, error) {
	var rows [][]*tensor.Tensor
	for i := first; i < min(first+s.batch, s.Len()); i++ {
		row := make([]*tensor.Tensor, len(s.sources))
		for j, src := range s.sources {
			var err error
			if row[j], err = src.sample(s.picked[i]); err != nil {
				return Batch{}, fmt.Errorf("input %q: %w", src.input.Name, err)
			}
		}
		if i > first && !slices.EqualFunc(row, rows[0], func(a, b *tensor.Tensor) bool { return a.Shape().Equal(b.Shape()) }) {
			break
		}
		rows = append(rows, row)
	}
	b := Batch{Inputs: slices.Clone(rows[0]), First: first, Count: len(rows), Size: s.batch}
	for j, src := range s.sources {
		if one := rows[0][j]; src.rows {
			b.Inputs[j] = tensor.New(one.Type(), slices.Concat(tensor.Shape{b.Size}, one.Shape())...)
			for i := range b.Size {
				copy(b.Inputs[j].Bytes()[i*len(one.Bytes()):], rows[i%b.Count][j].Bytes())
			}
		}
	}
	if _, err := s.graph.Match(b.Inputs); err != nil {
		return Batch{}, fmt.Errorf("%s: %w", s.Name(first), err)
	}
	return b, nil
}
