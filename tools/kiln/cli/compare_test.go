package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/kiln-engine/kiln/engines/tensor"
	"github.com/kiln-engine/kiln/internal/tensorfile"
)

func TestCompareReadsUntypedFilesAsTheOthersIntegers(t *testing.T) {
	t.Chdir(t.TempDir())
	ids := tensor.From([]int64{1<<24 + 1, 7}, 1, 2)
	if err := tensorfile.WriteNPY("ids.npy", ids); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		file, content string
		status        int
	}{
		{"same.txt", "16777217 7", 0},
		{"next.txt", "16777216 7", 1},
		{"same.bin", string(ids.Bytes()), 0},
	} {
		if err := os.WriteFile(test.file, []byte(test.content), 0o666); err != nil {
			t.Fatal(err)
		}
		var out strings.Builder
		if got := execute(t.Context(), []string{"compare", "ids.npy", test.file}, &out, &out); got != test.status {
			t.Errorf("%s: exit status %d, want %d:\n%s", test.file, got, test.status, &out)
		}
	}
}
