package rollup

import (
	"slices"
	"testing"
)

func TestFoldLaps(t *testing.T) {
	got := FoldLaps([]rune("xababababay"))
	if want := []Lap{{0, 1, 1}, {1, 2, 4}, {9, 1, 1}, {10, 1, 1}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
