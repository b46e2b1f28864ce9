package cue

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"
	"testing"

	"cuelang.org/go/cue/cuecontext"

	"github.com/kiln-engine/kiln/engines/op"
	"github.com/kiln-engine/kiln/internal/onnx"
)

// nodeCaseOperators returns what ONNX's own test cases are imported as, by the text that kiln import writes.
func nodeCaseOperators(t *testing.T) map[string]op.Operator {
	t.Helper()
	shared := os.Getenv("KILN_SHARED")
	if shared == "" {
		t.Skip("needs KILN_SHARED")
	}
	file, err := os.Open(filepath.Join(shared, "onnx", "node-tests.tar.gz"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	found := map[string]op.Operator{}
	for archive := tar.NewReader(unzipped); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return found
		} else if err != nil {
			t.Fatal(err)
		}
		if path.Base(header.Name) != "model.onnx" {
			continue
		}
		data, err := io.ReadAll(archive)
		if err != nil {
			t.Fatal(err)
		}
		f, err := onnx.Parse(data)
		if err != nil {
			continue
		}
		m, err := f.Import(onnx.Options{})
		if err != nil {
			continue // Package onnx tests which are refused.
		}
		for _, layer := range m.Layers {
			operators := []op.Operator{layer.Op}
			for _, w := range layer.Weights {
				operators = append(operators, w.Transform...)
			}
			for _, o := range operators {
				text, err := printOperator(o)
				if err != nil {
					t.Errorf("%s: %v", header.Name, err)
				}
				found[text] = o
			}
		}
	}
}

func TestTheSchemaReadsWhatImportWrites(t *testing.T) {
	operators := nodeCaseOperators(t)
	if len(operators) < 100 {
		t.Fatalf("found only %d operators", len(operators))
	}
	l := schemaLoader(t)
	l.source = &source{}
	for text := range operators {
		l.errs, l.seen = nil, map[mistake]*repeats{}
		n := l.read(cuecontext.New().CompileString(text), &node{})
		o := l.operator(n.field("op"), n.without("op"), "")
		if o == nil {
			t.Errorf("{%s}: %v", text, l.errs)
		} else if again, _ := printOperator(o); again != text {
			t.Errorf("{%s} is read as {%s}", text, again)
		}
	}
}
