package cue

import "fmt"

// TensorNames maps the tensors of the model's ONNX file to their names in the network: "fc", or "split:1" for a
// layer's second output. It is nil for a model that names no such file.
func (m *Model) TensorNames() map[string]string {
	if m.imported == nil {
		return nil
	}
	names := map[string]string{}
	for name, ref := range m.imported.Tensors {
		if names[name] = ref.Name; ref.Output > 0 {
			names[name] = fmt.Sprintf("%s:%d", ref.Name, ref.Output)
		}
	}
	return names
}
