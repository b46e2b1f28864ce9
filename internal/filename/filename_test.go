package filename

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestDistinct(t *testing.T) {
	long := strings.Repeat("x", 300)
	names := []string{"layer1.0.fc", "a/b", "a_b", "a:b", "a_b_2", "A_B", "../up", "", "NUL", "größe", long, long + "y"}
	want := []string{"layer1.0.fc", "a_b_3", "a_b", "a_b_4", "a_b_2", "A_B_5", "_._up", "_", "_NUL", "größe", long[:180], long[:180] + "_2"}
	if diff := cmp.Diff(want, Distinct(names)); diff != "" {
		t.Error(diff)
	}
}
