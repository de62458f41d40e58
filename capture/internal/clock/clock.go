// Package clock finds how far the clocks of capture files are apart.
//
// It samples each file (sample.go), matches the packets and bodies that two
// files share (match.go), and takes an offset from each pair whose matches
// agree (estimate.go). Rotated files have one clock (rotation.go). These
// relations are combined, and the clock of most files is the reference (solve.go).
package clock

import (
	"slices"

	"sbiscope/capture/internal/dissect"
)

// The probe reads the start of every file, and reads on only where that left a question open.
const (
	// maxFirstRead is shared among the files, so that hundreds of them cost no more than a few.
	maxFirstRead = 16 << 20
	// minRead holds about a hundred packets, enough to tell which links a file shows.
	minRead = 32 << 10
	// readGrowth is large because each read begins at the file's start again.
	readGrowth = 16
	// maxRead bounds all further reads together, in unpacked bytes: some seconds from a local disk.
	maxRead = 8 << 30
	// maxRounds lets a read grow from minRead to maxRead twice over.
	maxRounds = 10
	// checkedRotations is how many files of a series are read to their end before the rest is believed.
	checkedRotations = 2
)

// Evidence tells what an offset rests on.
type Evidence string

// The kinds of Evidence.
const (
	Packets       Evidence = "packets"         // the same TCP packets, in both directions
	Rotation      Evidence = "rotation"        // the file continues another one
	Bodies        Evidence = "bodies"          // the same bodies, before and after a relay
	OneWayPackets Evidence = "one_way_packets" // the same TCP packets, in one direction
)

// File is one capture file.
type File struct {
	Name string
	// Scan calls add for the TCP segments in about the first limit bytes. It
	// returns how many bytes it has read, and whether there are no more.
	Scan func(limit int64, add func(time int64, tcp *dissect.TCP)) (read int64, whole bool)
}

// Result is what was found out about one File.
type Result struct {
	// Ahead is how far the file's clock is ahead of the reference, in nanoseconds.
	Ahead    int64
	Evidence Evidence
	// Previous is the index of the file that this one continues, or -1.
	Previous int
}

// Compare returns a Result for each file. With only one file, it reads nothing.
func Compare(files []File) []Result { return compare(files, maxRead) }

func compare(files []File, budget int64) []Result {
	if len(files) < 2 {
		return slices.Repeat([]Result{{Previous: -1}}, len(files))
	}
	sampler := newSampler(len(files))
	samples := make([]*sample, len(files))
	for i, file := range files {
		samples[i] = sampler.take(i, file, max(maxFirstRead/int64(len(files)), minRead))
	}
	found := solve(samples)
	for range maxRounds {
		wanted, progress := worthReading(samples, found), false
		for n, i := range wanted {
			limit := min(samples[i].limit*readGrowth, budget/int64(len(wanted)-n))
			if limit > 2*samples[i].limit {
				samples[i], progress = sampler.take(i, files[i], limit), true
				budget -= samples[i].read
			}
		}
		if !progress {
			break
		}
		found = solve(samples)
	}
	return found.results
}

// worthReading lists the files whose unread part may change the solution, those with the best chance first.
func worthReading(samples []*sample, found solution) []int {
	var unchecked, concurrent, others []int
	for _, series := range found.series {
		for n, i := range series {
			switch {
			case samples[i].whole:
			case n < checkedRotations && n < len(series)-1:
				unchecked = append(unchecked, i) // what looks like its next file may be another tap's
			case found.groups == 1:
			case n == 0 || coversAStart(samples, found.series, series[n:]):
				concurrent = append(concurrent, i)
			default:
				others = append(others, i)
			}
		}
	}
	if len(unchecked)+len(concurrent) > 0 {
		return append(unchecked, concurrent...)
	}
	return others
}

// coversAStart reports whether, by the files' own clocks, some series starts during the first of these files.
func coversAStart(samples []*sample, all [][]int, files []int) bool {
	return slices.ContainsFunc(all, func(series []int) bool {
		start := samples[series[0]].first
		return start >= samples[files[0]].first && (len(files) == 1 || start < samples[files[1]].first)
	})
}
