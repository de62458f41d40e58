package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"sbiscope/analyze"
	"sbiscope/internal/render/report"
	"sbiscope/internal/sbi"
	"sbiscope/internal/service/pipeline"
	"sbiscope/internal/words"
)

// oneSubscriber waits for the end of the input, which may tell more about the subscriber and the nodes.
func (a *analysis) oneSubscriber(w io.Writer) output {
	s := newSelection(a.subscriberIDs)
	return output{hooks: pipeline.Hooks{Trace: s.add, Detail: s.needs}, end: func(r pipeline.Result) error {
		if err := s.problem(r.Summary.Traces); err != nil {
			return err
		}
		warn(a.errors, s.warnings()...)
		traces, directory := s.traces(), analyze.NewDirectory(r.Nodes)
		for _, t := range traces {
			directory.UpdateTrace(t)
		}
		found := report.Subscriber{ID: traces[0].Subscriber, OtherIDs: s.otherIDs(), Traces: traces}
		if len(s.owners) > 0 {
			found.ID = s.owners[0]
		}
		switch a.format {
		case "text":
			return found.Write(w, a.style)
		case "json":
			return report.JSON(w, found, "  ")
		}
		rows := a.rows(w)
		for _, t := range traces {
			if err := rows.hooks.Trace(t); err != nil {
				return err
			}
		}
		return rows.end(r)
	}}
}

// problem tells why there is nothing to show, if that is so.
func (s *selection) problem(total int64) error {
	asked := s.asked[0]
	if len(s.asked) == 2 {
		asked += " or " + s.asked[1]
	}
	switch {
	case len(s.owners) > 1:
		return fmt.Errorf("%s belongs to several subscribers, such as %s; ask for one of them",
			asked, words.Printable(words.List(s.owners)))
	case len(s.traces()) == 0:
		return fmt.Errorf("no request about %s is among the %s; --format csv lists each with its subscriber",
			asked, words.Count(total, "request"))
	default:
		return nil
	}
}

func (s *selection) otherIDs() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.others)), func(id string) bool { return !s.has(id) })
}

func (s *selection) warnings() []string {
	var all []string
	if s.leftOut > 0 {
		all = append(all, fmt.Sprintf("the subscriber's requests take more than %d MiB, so the last %s are left out",
			s.selected.most>>20, words.Number(s.leftOut)))
	}
	if len(s.owners) > 0 && s.mayLack(s.owners[0]) {
		all = append(all, "requests from long before the SUPI was found may be missing; for all, give --subscriber "+
			s.owners[0])
	}
	lacking := slices.DeleteFunc(s.otherIDs(), func(id string) bool { return !s.mayLack(id) })
	if len(lacking) > 0 {
		all = append(all, "requests that name only "+strings.Join(lacking, " or ")+
			" may be missing, since they came long before its SUPI was shown")
	}
	if len(s.owners) == 0 && sbi.KindOf(s.selected.traces[0].Subscriber) != sbi.SUPI {
		all = append(all, "no message ties this identifier to a SUPI, so requests that name only the SUPI are not shown")
	}
	return all
}
