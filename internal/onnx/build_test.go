package onnx

import (
	"slices"
	"strings"

	"github.com/kiln-engine/kiln/engines/tensor"
)

// These functions write the parts of a model, each as an entry of the message that holds it.

func tModel(opset int, graph ...message) message {
	m := message(nil).int(1, 8).string(2, "test").bytes(7, slices.Concat(graph...))
	return m.bytes(8, message(nil).int(2, int64(opset)))
}

// tNode takes lists of names with commas between them.
func tNode(name, kind, inputs, outputs string, attrs ...message) message {
	return message(nil).bytes(1, tNodeBody(name, kind, inputs, outputs, attrs...))
}

func tNodeBody(name, kind, inputs, outputs string, attrs ...message) message {
	n := &nodeProto{name: name, kind: kind, outputs: strings.Split(outputs, ",")}
	if inputs != "" {
		n.inputs = strings.Split(inputs, ",")
	}
	if domain, kind, ok := strings.Cut(kind, ":"); ok {
		n.domain, n.kind = domain, kind
	}
	return append(n.encode(), slices.Concat(attrs...)...)
}

func tAttr(name string, v any) message { return message(nil).bytes(5, attr(name, v).encode()) }

func tBranch(name string, graph ...message) message {
	return message(nil).bytes(5, message(nil).string(1, name).bytes(6, slices.Concat(graph...)).int(20, int64(attrGraph)))
}

func tInput(name string, code typeCode, sizes ...any) message {
	return message(nil).bytes(11, valueInfo{name: name, code: code, dims: tensor.DimsOf(sizes...)}.encode())
}

func tOutput(name string) message { return message(nil).bytes(12, valueInfo{name: name}.encode()) }

func tStored(name string, t *tensor.Tensor) message {
	return message(nil).bytes(5, tensorHeader(name, typeCodes[t.Type()], t.Shape()).bytes(9, t.Bytes()))
}

// tExternal declares two floats that are elsewhere, by keys and values in turn.
func tExternal(name string, where ...string) message {
	m := tensorHeader(name, typeCodes[tensor.F32], tensor.Shape{2}).int(14, 1)
	for pair := range slices.Chunk(where, 2) {
		m = m.bytes(13, message(nil).string(1, pair[0]).string(2, pair[1]))
	}
	return message(nil).bytes(5, m)
}

// tFunction defines local:name, from a to b.
func tFunction(name string, body ...message) message {
	f := message(nil).string(1, name).string(10, "local").string(4, "a").string(5, "b").bytes(9, message(nil).int(2, 17))
	return message(nil).bytes(25, append(f, slices.Concat(body...)...))
}
