package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"math"
	"slices"
	"strconv"

	"sbiscope/analyze"
	"sbiscope/internal/codec"
	"sbiscope/internal/kind"
	"sbiscope/store"
)

// maxExamples is as many as an analyze.Report gives.
const maxExamples = 5

const noneCertain = -math.MaxInt64

// counted is an incident as the table of findings tells it.
type counted struct {
	analyze.Incident
	source string  // one that has it
	starts []int64 // of its examples
	// certain is the start of its first certain example, negated so that the database can take a maximum.
	certain int64
	pods    int64
}

func (s *snapshot) FindIncidents(ctx context.Context, query store.IncidentQuery) (page store.IncidentPage, err error) {
	from, err := strconv.Atoi(cmp.Or(query.Cursor, "0"))
	if err != nil || from < 0 {
		return page, store.ErrBadCursor
	}
	p, err := s.span(ctx, query.Scope)
	if err != nil {
		return page, err
	}
	all, err := s.countIncidents(ctx, p, clean(query.ID))
	if err != nil {
		return page, err
	}
	from = min(from, len(all))
	to := min(from+cmp.Or(min(max(query.Limit, 0), largestPage), largestPage), len(all))
	if to < len(all) {
		page.Next = strconv.Itoa(to)
	}
	if page.Incidents, err = s.describeAll(ctx, p, all[from:to]); err != nil {
		return page, err
	}
	page.Others, err = s.outlines(ctx, p, slices.Concat(all[:from], all[to:]))
	return page, err
}

// countIncidents gives all incidents, or the one with that ID, the gravest and then the largest first.
func (s *snapshot) countIncidents(ctx context.Context, p span, id string) (all []counted, err error) {
	var (
		row          counted
		first, last  int64
		node, firsts string
	)
	q := s.sql()
	where := q.within("start", p)
	if id != "" {
		where += " AND incident = " + q.Value(id)
	}
	query := "SELECT incident, min(kind), min(severity), min(title), min(node), min(source), count(*), " +
		q.CountDistinct("subscriber") + ", sum(extra_messages), " +
		"max(CASE WHEN confidence = 'certain' THEN -" + q.Nanos("start") + " ELSE " + strconv.FormatInt(noneCertain, 10) + " END), " +
		"count(DISTINCT CASE WHEN node LIKE '" + kind.PodPrefix + "%' THEN node END), " +
		q.Nanos("min(start)") + ", " + q.Nanos("max(start)") + ", " + q.FirstStarts(maxExamples, where) +
		" FROM (SELECT incident, kind, severity, title, node, source, start, subscriber, extra_messages, confidence" +
		" FROM " + q.Table("findings") + " WHERE " + where + ") AS f GROUP BY incident"
	add := func() error {
		in := row
		in.First, in.Last, in.Node, in.Confidence = at(first), at(last), &analyze.Node{ID: node}, string(kind.Likely)
		err := json.Unmarshal([]byte("["+firsts+"]"), &in.starts)
		if in.certain != noneCertain {
			in.Confidence, in.starts = string(kind.Certain), append(in.starts, -in.certain)
		}
		all = append(all, in)
		return err
	}
	err = q.each(ctx, query, add, &row.ID, &row.Kind, &row.Severity, &row.Title, &node, &row.source,
		&row.Requests, &row.Subscribers, &row.ExtraMessages, &row.certain, &row.pods, &first, &last, &firsts)
	slices.SortFunc(all, func(a, b counted) int {
		return cmp.Or(cmp.Compare(a.Severity.Rank(), b.Severity.Rank()),
			cmp.Compare(loopsFirst(a.Incident), loopsFirst(b.Incident)),
			cmp.Compare(b.Requests, a.Requests), a.First.Compare(b.First), cmp.Compare(a.ID, b.ID))
	})
	return all, err
}

// describeAll reads an example of each incident, which is what makes a page costly.
func (s *snapshot) describeAll(ctx context.Context, p span, page []counted) ([]analyze.Incident, error) {
	var starts []int64
	for i := range page {
		starts = append(starts, page[i].starts...)
	}
	examples, err := s.examples(ctx, p, starts)
	if err != nil {
		return nil, err
	}
	var firsts []place
	for i := range page {
		places := examples[page[i].ID]
		if at := slices.IndexFunc(places, func(p place) bool { return p.start == -page[i].certain }); at > 0 {
			examples[page[i].ID] = slices.Concat(places[at:at+1], places[:at], places[at+1:])
		}
		if places = examples[page[i].ID]; len(places) > 0 {
			firsts = append(firsts, places[0])
		}
	}
	traces, err := s.load(ctx, firsts, codec.DecodeOutline)
	incidents := []analyze.Incident{}
	for i := range page {
		if incident, ok := describe(&page[i], examples[page[i].ID], traces); ok {
			incidents = append(incidents, incident)
		}
	}
	return incidents, err
}

// outlines gives incidents without reading their examples.
func (s *snapshot) outlines(ctx context.Context, p span, all []counted) ([]analyze.Incident, error) {
	if len(all) == 0 {
		return nil, nil
	}
	r, err := s.roster(ctx, p.source)
	incidents := make([]analyze.Incident, len(all))
	for i := range all {
		incidents[i] = all[i].Incident
		incidents[i].Node = cmp.Or(r.directory(all[i].source).Lookup(all[i].Node.ID), all[i].Node)
	}
	return incidents, err
}

// examples lists by incident the traces with those starts, the earliest first.
func (s *snapshot) examples(ctx context.Context, p span, starts []int64) (map[string][]place, error) {
	var (
		incident string
		example  place
		examples = map[string][]place{}
	)
	slices.Sort(starts)
	for some := range slices.Chunk(slices.Compact(starts), mostListed) {
		q := s.sql()
		query := "SELECT incident, " + q.Nanos("start") + ", trace_id, source, chunk FROM " + q.Unmerged("findings") +
			" WHERE " + q.In(q.Nanos("start"), q.Value(some)) + " AND " + q.visible()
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
	if kind.Loop.Is(in.Kind) {
		return 0
	}
	return 1
}

// describe completes an incident's counts with the words of its first example, which is a certain one where it has
// any. That may have been removed meanwhile.
func describe(counts *counted, examples []place, traces map[place]*analyze.Trace) (analyze.Incident, bool) {
	if len(examples) == 0 || traces[examples[0]] == nil {
		return counts.Incident, false
	}
	first := traces[examples[0]]
	diagnoses := first.Diagnoses()
	i := slices.IndexFunc(diagnoses, func(f analyze.Finding) bool { return f.Incident == counts.ID })
	if i < 0 {
		return counts.Incident, false
	}
	incident := analyze.NewIncident(first, &diagnoses[i])
	incident.Requests, incident.Subscribers, incident.ExtraMessages = counts.Requests, counts.Subscribers, counts.ExtraMessages
	incident.Confidence, incident.First, incident.Last = counts.Confidence, counts.First, counts.Last
	if counts.pods > 1 {
		incident.BlamePool()
	}
	for _, example := range examples {
		if len(incident.Examples) < maxExamples {
			incident.Examples = addOnce(incident.Examples, example.id)
		}
	}
	return incident, true
}
