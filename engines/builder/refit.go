package builder

import (
	"context"
	"errors"

	"github.com/kiln-engine/kiln/engines/weights"
	"github.com/kiln-engine/kiln/internal/compile"
	"github.com/kiln-engine/kiln/internal/refit"
)

// RefitOptions are the settings of [Refit].
type RefitOptions struct {
	// Ignore lets tensors go unused if a pattern matches their whole name, as a network's IgnoreWeights does.
	Ignore []string
	// Notify receives notices, such as that an int8 engine keeps its scales. By default they go to the standard logger.
	Notify func(string)
}

// Refit returns the engine in the file at path with all its weights replaced by those of w. It needs no network
// and times nothing: the engine keeps its kernels, its formats and the scales of its activations. A tensor that
// is missing, unused or of the wrong size is an error. The result may be saved over the file.
//
// Several goroutines read from w at once, which the sources of package weights allow.
func Refit(ctx context.Context, path string, w weights.Source, opts RefitOptions) (*Result, error) {
	if w == nil {
		return nil, errors.New("there are no weights to refit with")
	}
	engine, err := refit.File(ctx, path, w, opts.Ignore, Options{Notify: opts.Notify}.reporter().Notify)
	if err != nil {
		return nil, err
	}
	return &Result{built: &compile.Result{Engine: engine}}, nil
}
