package cue

import (
	"strings"
	"testing"
)

func TestEveryOperatorAndAttributeHasAComment(t *testing.T) {
	defs := schemaLoader(t).def("#Operators")
	for _, name := range defs.names {
		def := defs.fields[name].open()
		if comment(def.value) == "" {
			t.Errorf("%s has no comment", name)
		}
		for _, attr := range def.names {
			if comment(def.fields[attr].value) == "" {
				t.Errorf("%s.%s has no comment", name, attr)
			}
		}
	}
}

func TestReferenceDescribesEveryOperator(t *testing.T) {
	page, err := OperatorReference()
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		"\n## Convolution and pooling\n",
		"Go: `op.ReLU`",
		"| `filters` | `Filters` | an integer from 1 | required |",
		"| `groups` | `Groups` | an integer from 1 | 1 |",
	}
	for _, name := range schemaLoader(t).def("#Operators").names {
		want = append(want, "\n### "+name+"\n")
	}
	for _, text := range want {
		if !strings.Contains(string(page), text) {
			t.Errorf("the page lacks %q", text)
		}
	}
}
