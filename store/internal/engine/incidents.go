package engine

import (
	"cmp"
	"context"
	"slices"

	"sbiscope/analyze"
	"sbiscope/store"
)

const mostIncidents = 1000

func (s *sqlStore) Incidents(ctx context.Context, scope store.Scope) ([]analyze.Incident, error) {
	p, err := s.span(ctx, scope)
	if err != nil {
		return nil, err
	}
	var (
		row      analyze.Incident
		last     int64
		certain  bool
		example  place
		counted  = map[string]analyze.Incident{}
		examples = map[string][]place{}
	)
	q := s.sql()
	err = q.each(ctx, q.Incidents(q.within("start", p), mostIncidents), func() error {
		row.Last, row.Confidence = at(last), "likely"
		if certain {
			row.Confidence = "certain"
		}
		counted[row.ID], examples[row.ID] = row, append(examples[row.ID], example)
		return nil
	}, &row.ID, &row.Requests, &row.Subscribers, &row.ExtraMessages, &certain, &last, &example.start, &example.id, &example.source, &example.chunk)
	if err != nil {
		return nil, err
	}
	var firsts []place
	for _, places := range examples {
		slices.SortFunc(places, func(a, b place) int { return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.id, b.id)) })
		firsts = append(firsts, places[0])
	}
	traces, err := s.loadNamed(ctx, firsts, dropContent)

	incidents := []analyze.Incident{}
	for id, places := range examples {
		if incident, ok := describe(counted[id], traces[places[0]], places); ok {
			incidents = append(incidents, incident)
		}
	}
	slices.SortFunc(incidents, func(a, b analyze.Incident) int {
		return cmp.Or(cmp.Compare(a.Severity.Rank(), b.Severity.Rank()), cmp.Compare(loopsFirst(a), loopsFirst(b)),
			cmp.Compare(b.Requests, a.Requests), a.First.Compare(b.First), cmp.Compare(a.ID, b.ID))
	})
	return incidents, err
}

// loopsFirst puts a loop before the errors that it causes, as an analyze.Report does.
func loopsFirst(in analyze.Incident) int {
	if in.Kind == "loop" {
		return 0
	}
	return 1
}

// describe completes an incident's counts with the words of its first example, which may have been removed meanwhile.
func describe(counts analyze.Incident, first *analyze.Trace, examples []place) (analyze.Incident, bool) {
	if first == nil {
		return counts, false
	}
	diagnoses := first.Diagnoses()
	i := slices.IndexFunc(diagnoses, func(f analyze.Finding) bool { return f.Incident == counts.ID })
	if i < 0 {
		return counts, false
	}
	incident := analyze.NewIncident(first, &diagnoses[i])
	incident.Requests, incident.Subscribers, incident.ExtraMessages = counts.Requests, counts.Subscribers, counts.ExtraMessages
	incident.Confidence, incident.Last = counts.Confidence, counts.Last
	for _, example := range examples {
		incident.Examples = addOnce(incident.Examples, example.id)
	}
	return incident, true
}

func (s *sqlStore) Originators(ctx context.Context, scope store.Scope) ([]store.Originator, error) {
	p, err := s.span(ctx, scope)
	if err != nil {
		return nil, err
	}
	r, err := s.roster(ctx, p.source)
	if err != nil {
		return nil, err
	}
	var (
		source, id string
		row        store.Originator
		requests   int64
		counts     = map[store.Originator]int64{}
	)
	q := s.sql()
	query := "SELECT source, originator, status, cause, count(*) FROM " + q.Table("traces") +
		" WHERE status >= 400 AND " + q.within("start", p) + " GROUP BY source, originator, status, cause"
	err = q.each(ctx, query, func() error {
		row.Node = *cmp.Or(r.directory(source).Lookup(id), &analyze.Node{ID: id})
		counts[row] += requests
		return nil
	}, &source, &id, &row.Status, &row.Cause, &requests)

	originators := make([]store.Originator, 0, len(counts))
	for originator, requests := range counts {
		originator.Requests = requests
		originators = append(originators, originator)
	}
	slices.SortFunc(originators, func(a, b store.Originator) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Node.ID, b.Node.ID),
			cmp.Compare(a.Status, b.Status), cmp.Compare(a.Cause, b.Cause), cmp.Compare(a.Node.String(), b.Node.String()))
	})
	return originators, err
}
