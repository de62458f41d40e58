package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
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

// counted is an incident as the tables of findings and of connections tell it.
type counted struct {
	analyze.Incident
	source string // one that has it
	// requests and connections are the candidates for its examples and its description.
	requests, connections firsts
	// pods counts the nodes of its requests' findings that are pods.
	pods int64
}

// firsts holds the starts of an incident's earliest rows in one table, and that of the earliest which is certain.
type firsts struct {
	starts  []int64
	certain int64
}

const noneCertain = math.MaxInt64

// describedBy gives the start of what describes an incident: the first that is certain, or else the first.
func (c *counted) describedBy() (start int64, isConnection bool) {
	if certain := min(c.requests.certain, c.connections.certain); certain != noneCertain {
		return certain, certain < c.requests.certain
	}
	return c.First.UnixNano(), !slices.Contains(c.requests.starts, c.First.UnixNano())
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
	// One incident's cause depends on all others.
	byID, err := s.countIncidents(ctx, p)
	if err != nil {
		return page, err
	}
	var causes explainer
	if len(byID) > 0 {
		causes, err = s.explainer(ctx, query.Scope, p)
	}
	if err != nil {
		return page, err
	}
	all := causes.sorted(byID)
	from = min(from, len(all))
	to := min(from+cmp.Or(min(max(query.Limit, 0), largestPage), largestPage), len(all))
	if id := clean(query.ID); id != "" {
		at := slices.IndexFunc(all, func(in *counted) bool { return in.ID == id })
		from, to = max(at, 0), at+1
	} else if to < len(all) {
		page.Next = strconv.Itoa(to)
	}
	if page.Incidents, err = s.describeAll(ctx, p, all[from:to]); err != nil {
		return page, err
	}
	causes.complete(page.Incidents, byID)
	page.Others, err = s.outlines(ctx, p, slices.Concat(all[:from], all[to:]))
	return page, err
}

// countIncidents gives the incidents by their IDs.
func (s *snapshot) countIncidents(ctx context.Context, p span) (map[string]*counted, error) {
	all := map[string]*counted{}
	err := s.countTable(ctx, p, "findings", func(in *counted, found firsts) {
		in.requests, all[in.ID] = found, in
	})
	if err != nil || s.outdated {
		return all, err
	}
	err = s.countTable(ctx, p, "connections", func(in *counted, found firsts) {
		in.Requests, in.pods = 0, 0
		all[in.ID] = cmp.Or(all[in.ID], in)
		all[in.ID].extend(in, found)
	})
	return all, err
}

// extend takes in the incident's connections.
func (c *counted) extend(other *counted, connections firsts) {
	c.connections = connections
	c.First = at(min(c.First.UnixNano(), other.First.UnixNano()))
	c.Last = at(max(c.Last.UnixNano(), other.Last.UnixNano()))
	if kind.Certain.Is(other.Confidence) {
		c.Confidence = other.Confidence
	}
}

// countTable groups the rows of "findings" or "connections" by incident.
func (s *snapshot) countTable(ctx context.Context, p span, table string, visit func(*counted, firsts)) error {
	var (
		row                  = counted{requests: firsts{certain: noneCertain}, connections: firsts{certain: noneCertain}}
		first, last, certain int64
		node, starts         string
	)
	q := s.sql()
	where, costs := q.within("start", p), "subscriber, extra_messages"
	if table == "connections" {
		costs = "'' AS subscriber, 0 AS extra_messages"
	}
	query := "SELECT incident, min(kind), min(severity), min(title), min(node), min(source), count(*), " +
		q.CountDistinct("subscriber") + ", sum(extra_messages), " +
		// Negated, so that both branches are signed.
		"max(CASE WHEN confidence = 'certain' THEN -" + q.Nanos("start") +
		" ELSE " + strconv.FormatInt(-noneCertain, 10) + " END), " +
		"count(DISTINCT CASE WHEN node LIKE '" + kind.PodPrefix + "%' THEN node END), " +
		q.Nanos("min(start)") + ", " + q.Nanos("max(start)") + ", " + q.FirstStarts(table, maxExamples, where) +
		" FROM (SELECT incident, kind, severity, title, node, source, start, confidence, " + costs +
		" FROM " + q.Table(table) + " WHERE " + where + ") AS f GROUP BY incident"
	add := func() error {
		in, found := row, firsts{certain: -certain}
		in.First, in.Last, in.Node, in.Confidence = at(first), at(last), &analyze.Node{ID: node}, string(kind.Likely)
		if found.certain != noneCertain {
			in.Confidence = string(kind.Certain)
		}
		err := json.Unmarshal([]byte("["+starts+"]"), &found.starts)
		visit(&in, found)
		return err
	}
	return q.each(ctx, query, add, &row.ID, &row.Kind, &row.Severity, &row.Title, &node, &row.source,
		&row.Requests, &row.Subscribers, &row.ExtraMessages, &certain, &row.pods, &first, &last, &starts)
}

// describeAll reads an example of each incident, which is what makes a page costly.
func (s *snapshot) describeAll(ctx context.Context, p span, page []*counted) ([]analyze.Incident, error) {
	var ofRequests, ofConnections []int64
	for _, in := range page {
		ofRequests = append(ofRequests, in.requests.starts...)
		if start, isConnection := in.describedBy(); isConnection {
			ofConnections = append(ofConnections, start)
		} else {
			ofRequests = append(ofRequests, start)
		}
	}
	examples, err := s.examples(ctx, p, "findings", ofRequests)
	if err != nil {
		return nil, err
	}
	connections, err := s.examples(ctx, p, "connections", ofConnections)
	if err != nil {
		return nil, err
	}
	describing := map[string]place{}
	for _, in := range page {
		start, isConnection := in.describedBy()
		places := examples[in.ID]
		if isConnection {
			places = connections[in.ID]
		}
		i := slices.IndexFunc(places, func(p place) bool { return p.start == start })
		if i < 0 { // it has been removed meanwhile
			continue
		}
		describing[in.ID] = places[i]
		if !isConnection {
			examples[in.ID] = slices.Insert(places, 0, places[i])
		}
	}
	traces, err := s.load(ctx, slices.Collect(maps.Values(describing)), codec.DecodeOutline)
	incidents := []analyze.Incident{}
	for _, in := range page {
		if incident, ok := describe(in, traces[describing[in.ID]], examples[in.ID]); ok {
			incidents = append(incidents, incident)
		}
	}
	return incidents, err
}

// outlines gives incidents without reading their examples.
func (s *snapshot) outlines(ctx context.Context, p span, all []*counted) ([]analyze.Incident, error) {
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

// examples lists by incident the rows of a table with those starts, the earliest first.
func (s *snapshot) examples(ctx context.Context, p span, table string, starts []int64) (map[string][]place, error) {
	var (
		incident string
		example  place
		examples = map[string][]place{}
	)
	slices.Sort(starts)
	for some := range slices.Chunk(slices.Compact(starts), mostListed) {
		q := s.sql()
		query := "SELECT incident, " + q.Nanos("start") + ", trace_id, source, chunk FROM " + q.Unmerged(table) +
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

// describe completes an incident's counts with the words of a trace or a connection, which may have been removed.
func describe(counts *counted, first *analyze.Trace, examples []place) (analyze.Incident, bool) {
	if first == nil {
		return counts.Incident, false
	}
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
	incident.Examples = []string{}
	for _, example := range examples {
		if len(incident.Examples) < maxExamples {
			incident.Examples = addOnce(incident.Examples, example.id)
		}
	}
	return incident, true
}
