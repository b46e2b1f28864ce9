//go:build !unix

package kernels

import "testing"

func guarded[T any](_ *testing.T, values []T, _ bool) []T { return values }
