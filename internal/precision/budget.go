package precision

import (
	"context"

	"github.com/kiln-engine/kiln/internal/budget"
	"github.com/kiln-engine/kiln/internal/graph"
	"github.com/kiln-engine/kiln/internal/lowp"
	"github.com/kiln-engine/kiln/internal/samples"
	"github.com/kiln-engine/kiln/kernels"
)

// search gives g's free nodes the formats that the budget allows, and returns the ranges that it measured them with.
func (l *lowering) search(ctx context.Context, g *graph.Graph) (map[string]lowp.Range, error) {
	if l.Calibration.Samples.Empty() {
		return nil, refuse("budget", "a budget is met on sample data, and there is none")
	}
	set, err := samples.Open(g, l.Calibration.Samples)
	if err != nil {
		return nil, &Error{Field: "calibration", Err: err}
	}
	isa, err := kernels.DetectExtended()
	if err != nil {
		return nil, err
	}
	b := l.Budget
	job := budget.Job{
		Budget: budget.Budget{
			Atol: b.Atol, Rtol: b.Rtol, Share: b.Share, MinAgreement: b.MinAgreement, HoldOut: b.HoldOut, Outputs: b.Outputs,
			Formats: []lowp.Format{l.format(l.Type)},
		},
		Graph: g, Samples: set, Calibration: l.Source(l.network).Options, Scales: l.scales(l.Ranges),
		MostRecent: l.FP8.MostRecent, ISA: isa, Notify: l.Notify,
	}
	job.Calibration.Progress = l.Progress
	for _, p := range b.Precisions[min(1, len(b.Precisions)):] {
		job.Formats = append(job.Formats, l.format(p))
	}
	choice, err := budget.Search(ctx, job)
	if err != nil {
		return nil, &Error{Field: "budget", Err: err}
	}
	choice.Apply(g)
	l.notef("%s\n%s", choice.Report(), choice.CUE(l.Title()))
	return choice.Ranges, nil
}
