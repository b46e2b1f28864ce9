package tensorrt

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"

	"github.com/kiln-engine/kiln/engines/preprocess"
	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/atomicfile"
	"github.com/kiln-engine/kiln/internal/graph"
)

const (
	format        = "kiln-tensorrt-plan"
	formatVersion = 1
)

// Plan is a plain TensorRT plan on disk, and what the file beside it says.
type Plan struct {
	Path  string
	Graph *graph.Graph // Only its name, ranges and ports can be relied on.
	description
}

type description struct {
	Format    string    `json:"format"`
	Version   int       `json:"version"`
	Model     string    `json:"model"`
	Precision string    `json:"precision"`
	TensorRT  string    `json:"tensorrt"`
	SHA256    string    `json:"sha256"`
	Device    int       `json:"device"`
	Stripped  bool      `json:"stripped,omitempty"`
	Dims      []dimJSON `json:"dims,omitempty"`
	Inputs    []port    `json:"inputs"`
	Outputs   []port    `json:"outputs"`
	Nesting   []any     `json:"nesting,omitempty"`
}

type dimJSON struct {
	Name       string `json:"name"`
	Min        int    `json:"min"`
	Opt        int    `json:"opt"`
	Max        int    `json:"max"`
	MultipleOf int    `json:"multipleOf,omitempty"`
}

type port struct {
	Name   string            `json:"name"`
	Type   tensor.DType      `json:"type,omitempty"`
	Shape  tensor.Dims       `json:"shape"`
	Image  *preprocess.Image `json:"image,omitempty"`
	Labels []string          `json:"labels,omitempty"`
}

// Beside returns the path of the file that describes the plan at path.
func Beside(path string) string { return path + ".json" }

// Build makes a plan in dir from the file there named onnx, which holds g. timingCache is the path of Kiln's own
// cache, or empty for none; TensorRT's is kept in another file beside it.
func (t *Tool) Build(ctx context.Context, g *graph.Graph, precision, dir, onnx, timingCache string, o Options) (*Plan, error) {
	const name = "model.plan"
	args, err := BuildArgs(g, onnx, name, o)
	if err != nil {
		return nil, err
	}
	device, err := strconv.Atoi(cmp.Or(o.Values["device"], "0"))
	if err != nil {
		return nil, err
	}
	if timingCache != "" && timingCache != os.DevNull {
		// TensorRT takes a cache only from its own version and the same kind of GPU.
		own, err := filepath.Abs(fmt.Sprintf("%s.tensorrt-%v-gpu%d", timingCache, t.Version, device))
		if err == nil {
			err = os.MkdirAll(filepath.Dir(own), 0o777)
		}
		if err != nil {
			return nil, err
		}
		args = append(args, "--timingCacheFile="+own)
	}
	if err := t.run(ctx, dir, args...); err != nil {
		return nil, err
	}
	p := &Plan{Path: filepath.Join(dir, name), Graph: g, description: description{
		Format: format, Version: formatVersion, Model: g.Name, Precision: precision, TensorRT: t.Version.String(),
		Device: device, Stripped: o.Values["stripWeights"] == "true", Nesting: g.Nesting,
	}}
	if info, err := os.Stat(p.Path); err != nil || info.Size() == 0 {
		return nil, errors.New("trtexec reported success, but wrote no plan")
	}
	for _, r := range g.Ranges {
		p.Dims = append(p.Dims, dimJSON(r))
	}
	for _, in := range g.Inputs {
		p.Inputs = append(p.Inputs, port{Name: in.Name, Type: in.Type, Shape: append(tensor.Dims{}, in.Dims...), Image: in.Image})
	}
	for _, out := range g.Outputs {
		described := port{Name: out.Name, Type: out.Value.Type, Labels: out.Labels}
		if !out.Value.Late {
			described.Shape = append(tensor.Dims{}, out.Value.Dims...)
		}
		p.Outputs = append(p.Outputs, described)
	}
	p.SHA256, err = checksum(p.Path)
	return p, err
}

// Save writes the plan to path, and its description beside it. The checksum exposes a pair that was left half done.
func (p *Plan) Save(path string) error {
	text, err := json.MarshalIndent(p.description, "", "  ")
	if err != nil {
		return err
	}
	if err := atomicfile.Write(path, func(w io.Writer) error { return copyFile(w, p.Path) }); err != nil {
		return err
	}
	return atomicfile.WriteBytes(Beside(path), append(text, '\n'))
}

// Open reads the description beside the plan at path, and checks that they belong together.
func Open(path string) (*Plan, error) {
	text, err := os.ReadFile(Beside(path))
	if err != nil {
		return nil, err
	}
	p := &Plan{Path: path}
	if err := p.decode(text); err != nil {
		return nil, fmt.Errorf("%s: %w", Beside(path), err)
	}
	sum, err := checksum(path)
	if err != nil {
		return nil, err
	}
	if sum != p.SHA256 {
		return nil, fmt.Errorf("%s describes another plan than %s; build it again", Beside(path), path)
	}
	return p, nil
}

func (p *Plan) decode(text []byte) error {
	err := json.Unmarshal(text, &p.description)
	switch {
	case p.Format == format && p.Version != formatVersion:
		return fmt.Errorf("it is of version %d, and this release of Kiln reads version %d", p.Version, formatVersion)
	case err != nil:
		return fmt.Errorf("not the description of a TensorRT plan: %w", err)
	case p.Format != format || len(p.Outputs) == 0:
		return errors.New("not the description of a TensorRT plan")
	}
	g := &graph.Graph{Name: p.Model}
	for _, d := range p.Dims {
		if err := graph.Range(d).Check(); err != nil {
			return err
		}
		g.Ranges = append(g.Ranges, graph.Range(d))
	}
	for _, described := range p.Inputs {
		if described.Type == 0 {
			return fmt.Errorf("input %q has no type", described.Name)
		}
		in, err := g.AddInput(described.Name, described.Type, described.Shape)
		if err != nil {
			return err
		}
		in.Image = described.Image
	}
	for _, out := range p.Outputs {
		value := &graph.Value{Name: out.Name, Type: out.Type, Dims: out.Shape, Late: out.Shape == nil}
		g.Outputs = append(g.Outputs, &graph.Output{Name: out.Name, Value: value, Labels: out.Labels})
	}
	p.Graph = g
	return checkInputs(g)
}

func checksum(path string) (string, error) {
	h := sha256.New()
	err := copyFile(h, path)
	return hex.EncodeToString(h.Sum(nil)), err
}

func copyFile(w io.Writer, path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }() // It was only read.
	_, err = io.Copy(w, f)
	return err
}
