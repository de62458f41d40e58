package engine

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"sbiscope/internal/rollup"
	"sbiscope/store"
)

// service is one row of the answer: the stored services whose producers have turned out to be one node.
type service struct {
	store.Service
	parts []storedService
}

func (s *snapshot) Services(ctx context.Context, query store.ServiceQuery) (store.ServicePage, error) {
	page := store.ServicePage{Services: []store.Service{}}
	skip, err := parseOffset(query.Cursor)
	if err != nil {
		return page, err
	}
	now, err := s.readServices(ctx, query.Scope)
	if err != nil {
		return page, err
	}
	page.Range = now.ServiceRange
	before := new(serviceRange)
	if query.Before != nil {
		before, err = s.readServices(ctx, *query.Before)
		if err != nil {
			return page, err
		}
		page.Before = &before.ServiceRange
	}
	all, err := s.mergeServices(ctx, now, before)
	if err != nil {
		return page, err
	}
	words := strings.Fields(strings.ToLower(query.Text))
	all = slices.DeleteFunc(all, func(one *service) bool { return !one.matches(words) })
	for _, one := range all {
		one.Figures = now.figures(one.parts)
		if query.Before != nil {
			one.Before = new(before.figures(one.parts))
		}
	}
	slices.SortFunc(all, serviceOrder(query, page))
	page.Total = len(all)
	all, page.Next = pageOf(all, skip, query.Limit)

	trendsNow, trendsBefore := trends{}, trends{}
	for _, one := range all {
		one.Trend = trendsNow.open(one.parts, now.steps)
		if one.Before != nil {
			one.Before.Trend = trendsBefore.open(one.parts, before.steps)
		}
		page.Services = append(page.Services, one.Service)
	}
	err = s.fillTrends(ctx, now, trendsNow)
	if err != nil {
		return page, err
	}
	return page, s.fillTrends(ctx, before, trendsBefore)
}

// mergeServices lists the services of both ranges, with their producers under their latest identity.
func (s *snapshot) mergeServices(ctx context.Context, now, before *serviceRange) ([]*service, error) {
	parts, sources := map[storedService]bool{}, map[string]bool{}
	for _, r := range []*serviceRange{now, before} {
		for part := range r.health {
			parts[part], sources[part.source] = true, true
		}
	}
	if len(parts) == 0 {
		return nil, nil
	}
	r, err := s.roster(ctx, slices.Collect(maps.Keys(sources))...)
	if err != nil {
		return nil, err
	}
	nodes, err := s.merged(ctx, r)
	all := map[serviceKey]*service{}
	for part := range parts {
		key := serviceKey{part.operation, r.latestID(part.source, part.producer)}
		if all[key] == nil {
			producer := nodes[key.producer].Node
			producer.ID = key.producer
			all[key] = &service{Service: store.Service{Operation: key.operation, Producer: producer}}
		}
		all[key].parts = append(all[key].parts, part)
	}
	return slices.Collect(maps.Values(all)), err
}

func (s *service) matches(words []string) bool {
	if len(words) == 0 {
		return true
	}
	n := s.Producer
	text := strings.ToLower(strings.Join([]string{s.Operation, n.Type, n.Name, n.Address}, " "))
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

func (r *serviceRange) figures(parts []storedService) store.Figures {
	var sum rollup.Health
	for _, part := range parts {
		if r.health[part] != nil {
			sum.Merge(r.health[part])
		}
	}
	return sum.Figures()
}

// open begins the trend of one service.
func (all trends) open(parts []storedService, steps int) []store.Step {
	trend := make([]store.Step, steps)
	for _, part := range parts {
		all[part] = trend
	}
	return trend
}

// parseOffset reads a cursor that counts the items of the earlier pages.
func parseOffset(cursor string) (int, error) {
	if cursor == "" {
		return 0, nil
	}
	skip, err := strconv.Atoi(cursor)
	if err != nil || skip < 0 {
		return 0, store.ErrBadCursor
	}
	return skip, nil
}

// pageOf cuts one page out of a list, and gives the cursor of the next.
func pageOf[T any](all []T, skip, limit int) (page []T, next string) {
	if limit <= 0 {
		limit = defaultPage
	}
	limit, page = min(limit, largestPage), all[min(skip, len(all)):]
	if len(page) <= limit {
		return page, ""
	}
	return page[:limit], strconv.Itoa(skip + limit)
}
