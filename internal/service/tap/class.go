package tap

import "sbiscope/analyze"

// class is a trace's worth. When there is no room, the lowest goes first.
type class int

const (
	healthy class = iota // answered, with no finding at all
	noticed              // answered, with notices only
	failed               // an error or no answer, which no finding explains; or a failed connection
	faulty               // with a finding of severity error or warning
	classes
)

var classNames = [classes]string{"healthy", "noticed", "failed", "faulty"}

func classify(t *analyze.Trace) class {
	for i := range t.Findings {
		if t.Findings[i].Severity != analyze.SeverityNotice {
			return faulty
		}
	}
	switch {
	case !t.Healthy():
		return failed
	case len(t.Findings) > 0:
		return noticed
	}
	return healthy
}

// census counts traces by class.
type census [classes]int64

// worth is the class of the best trace. A batch without traces holds nodes, which all others need.
func (c census) worth() class {
	for worth := faulty; worth >= healthy; worth-- {
		if c[worth] > 0 {
			return worth
		}
	}
	return faulty
}

func (c census) total() (n int64) {
	for _, count := range c {
		n += count
	}
	return n
}
