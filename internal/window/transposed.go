package window

import "fmt"

// Transposed places a transposed convolution on an input of the given spatial sizes. It returns the window of
// the convolution that it undoes: In is the size of the result, Out that of the input, and After is negative
// where the result reaches past every window.
func (s Spec) Transposed(sizes, outputPad []int) (Window, error) {
	w, err := s.Axes(sizes)
	if err != nil {
		return nil, err
	}
	if len(outputPad) > 1 && len(outputPad) != len(w) {
		return nil, &Error{"outputPad", fmt.Sprintf("has %d numbers, but the input has %d spatial dimensions", len(outputPad), len(w))}
	}
	if len(outputPad) > 0 && s.PadMode != "" {
		return nil, &Error{"outputPad", "cannot be given together with padMode"}
	}
	for i := range w {
		a := &w[i]
		if s.PadMode != "" {
			total := a.Span() - a.Stride
			if a.Before = max(total, 0) / 2; s.PadMode == "sameLower" {
				a.Before = max(total+1, 0) / 2
			}
			a.After = total - a.Before
		}
		if len(outputPad) > 0 {
			extra := outputPad[i%len(outputPad)]
			if extra < 0 || extra > limit {
				return nil, &Error{"outputPad", fmt.Sprintf("is %d, want 0 to %d", extra, limit)}
			}
			a.After -= extra
		}
		if a.Out = sizes[i]; a.Out < 1 || a.Out > limit<<8 {
			return nil, fmt.Errorf("a spatial size of the input is %d, want 1 to %d", a.Out, limit<<8)
		}
		full := (a.Out-1)*a.Stride + a.Span()
		if a.In = full - a.Before - a.After; a.In < 1 {
			return nil, &Error{"pad", fmt.Sprintf("removes %d, but the result is only %d across", a.Before+a.After, full)}
		}
	}
	return w, nil
}

// Adaptive returns the inputs, from start to just before end, that output o of an adaptive pool covers.
func Adaptive(in, out, o int) (start, end int) { return o * in / out, ((o+1)*in + out - 1) / out }
