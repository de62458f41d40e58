package capture

import (
	"sbiscope/capture/internal/clock"
)

// taps holds the latest input of each tap.
type taps []*input

// assign gives a tap to an input that starts now. The end of a file is known
// only once it is read, which is why this waits for the merge.
//
// The input takes the tap of the file that it continues. Otherwise it takes
// that of the ended file with the most alike name, unless a file whose name is
// more alike will continue that one. Otherwise it is a new tap.
func (t *taps) assign(in *input) {
	in.tap = t.free(in)
	if in.tap == len(*t) {
		*t = append(*t, nil)
	}
	(*t)[in.tap] = in
}

func (t taps) free(in *input) int {
	tap, best := len(t), -1
	for _, last := range t {
		if !last.ended {
			continue
		}
		if last.next == in {
			return last.tap
		}
		likeness := clock.Likeness(last.name, in.name)
		awaited := last.next != nil && last.next.index > in.index
		reserved := awaited && clock.Likeness(last.name, last.next.name) > likeness
		if !reserved && likeness > best {
			tap, best = last.tap, likeness
		}
	}
	return tap
}
