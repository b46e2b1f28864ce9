module github.com/kiln-engine/kiln/kernels/generate

go 1.26.0
