package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strconv"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/store"
)

const mostIncidents, mostExamples = 1000, 5

func (s *sqlStore) Incidents(ctx context.Context, scope store.Scope) ([]analyze.Incident, error) {
	p, err := s.span(ctx, scope)
	if err != nil {
		return nil, err
	}
	counted, starts, err := s.countIncidents(ctx, p)
	if err != nil {
		return nil, err
	}
	examples, err := s.examples(ctx, p, starts)
	if err != nil {
		return nil, err
	}
	var firsts []place
	for i := range counted {
		if places := examples[counted[i].ID]; len(places) > 0 {
			firsts = append(firsts, places[0])
		}
	}
	traces, err := s.load(ctx, firsts, codec.DecodeOutline)

	incidents := []analyze.Incident{}
	for _, counts := range counted {
		if incident, ok := describe(counts, examples[counts.ID], traces); ok {
			incidents = append(incidents, incident)
		}
	}
	slices.SortFunc(incidents, func(a, b analyze.Incident) int {
		return cmp.Or(cmp.Compare(a.Severity.Rank(), b.Severity.Rank()), cmp.Compare(loopsFirst(a), loopsFirst(b)),
			cmp.Compare(b.Requests, a.Requests), a.First.Compare(b.First), cmp.Compare(a.ID, b.ID))
	})
	return incidents, err
}

// countIncidents gives the counts of the gravest and largest incidents, and the starts of their examples.
func (s *sqlStore) countIncidents(ctx context.Context, p span) (counted []analyze.Incident, starts []int64, err error) {
	var (
		row     analyze.Incident
		certain bool
		last    int64
		firsts  string
	)
	q := s.sql()
	where := q.within("start", p)
	query := "SELECT incident, count(*), " + q.CountDistinct("subscriber") + ", sum(extra_messages), max(confidence = 'certain'), " +
		q.Nanos("max(start)") + ", " + q.FirstStarts(mostExamples, where) +
		" FROM (SELECT incident, start, subscriber, extra_messages, confidence, severity_rank FROM " + q.Table("findings") + " WHERE " + where + ") AS f" +
		" GROUP BY incident ORDER BY min(severity_rank), count(*) DESC, incident LIMIT " + strconv.Itoa(mostIncidents)
	err = q.each(ctx, query, func() error {
		row.Last, row.Confidence = at(last), "likely"
		if certain {
			row.Confidence = "certain"
		}
		counted = append(counted, row)
		var own []int64
		err := json.Unmarshal([]byte("["+firsts+"]"), &own)
		starts = append(starts, own...)
		return err
	}, &row.ID, &row.Requests, &row.Subscribers, &row.ExtraMessages, &certain, &last, &firsts)
	return counted, starts, err
}

// examples lists by incident the traces with those starts, the earliest first.
func (s *sqlStore) examples(ctx context.Context, p span, starts []int64) (map[string][]place, error) {
	var (
		incident string
		example  place
		examples = map[string][]place{}
	)
	slices.Sort(starts)
	for some := range slices.Chunk(slices.Compact(starts), mostListed) {
		q := s.sql()
		query := "SELECT incident, " + q.Nanos("start") + ", trace_id, source, chunk FROM " + q.Unmerged("findings") +
			" WHERE " + q.In(q.Nanos("start"), q.Value(some))
		if p.source != "" {
			query += " AND source = " + q.Value(p.source)
		}
		err := q.each(ctx, query+" ORDER BY start, trace_id", func() error {
			examples[incident] = append(examples[incident], example)
			return nil
		}, &incident, &example.start, &example.id, &example.source, &example.chunk)
		if err != nil {
			return nil, err
		}
	}
	return examples, nil
}

// loopsFirst puts a loop before the errors that it causes, as an analyze.Report does.
func loopsFirst(in analyze.Incident) int {
	if in.Kind == "loop" {
		return 0
	}
	return 1
}

// describe completes an incident's counts with the words of its first example, which may have been removed meanwhile.
func describe(counts analyze.Incident, examples []place, traces map[place]*analyze.Trace) (analyze.Incident, bool) {
	if len(examples) == 0 || traces[examples[0]] == nil {
		return counts, false
	}
	first := traces[examples[0]]
	diagnoses := first.Diagnoses()
	i := slices.IndexFunc(diagnoses, func(f analyze.Finding) bool { return f.Incident == counts.ID })
	if i < 0 {
		return counts, false
	}
	incident := analyze.NewIncident(first, &diagnoses[i])
	incident.Requests, incident.Subscribers, incident.ExtraMessages = counts.Requests, counts.Subscribers, counts.ExtraMessages
	incident.Confidence, incident.Last = counts.Confidence, counts.Last
	for _, example := range examples {
		if len(incident.Examples) < mostExamples {
			incident.Examples = addOnce(incident.Examples, example.id)
		}
	}
	return incident, true
}
