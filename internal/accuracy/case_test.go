package accuracy

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/graph"
)

// reluSubject is defined as y = relu(x), and computes y = x + offset.
func reluSubject(t *testing.T, offset float64) Subject {
	t.Helper()
	g := &graph.Graph{}
	x, err := g.AddInput("x", tensor.F32, tensor.DimsOf(1, 8))
	if err != nil {
		t.Fatal(err)
	}
	n, err := g.Add("relu", op.ReLU, x.Value)
	if err != nil {
		t.Fatal(err)
	}
	g.Outputs = []*graph.Output{{Name: "y", Value: n.Out[0]}}
	run := func(_ context.Context, in map[string]*tensor.Tensor) (map[string]*tensor.Tensor, error) {
		y := in["x"].Clone()
		y.SetFloat(5, y.Float(5)+offset)
		return map[string]*tensor.Tensor{"y": y}, nil
	}
	return Subject{Name: "net", Graph: g, Run: run, Reference: SlowReference(g, nil)}
}

func TestSlowReferenceCatchesAWrongEngine(t *testing.T) {
	c := Case{Name: "seeded", Pos: "net.cue:3:1", Tolerance: Tolerance{OfLargest: 1e-4}}
	if err := reluSubject(t, 0).Test(t.Context(), c).Err(); err != nil {
		t.Errorf("a right engine failed: %v", err)
	}
	err := reluSubject(t, 0.5).Test(t.Context(), c).Err()
	want := `net.cue:3:1: net: case "seeded": output "y": differs from the slow reference: 1 of 8 values are outside the tolerance
    worst absolute error  0.5 at [0, 5]`
	if err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v\nwant %s", err, want)
	}
}

func TestSlowReferenceCanBeCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := reluSubject(t, 0).Test(ctx, Case{}).Err(); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want context.Canceled", err)
	}
}
