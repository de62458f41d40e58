package engine

import (
	"cmp"
	"context"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"sbiscope/analyze"
)

const idLength = 16

// Each further column costs time in every row, so a word is looked for in these only where it has their form.
var (
	methodForm  = regexp.MustCompile(`^(get|put|post|patch|delete|options|head|connect)$`)
	statusForm  = regexp.MustCompile(`^[1-9]\d\d$`)
	idForm      = regexp.MustCompile(`^[\da-f]{4,16}$`)
	addressForm = regexp.MustCompile(`^[\da-f]*[.:][\da-f.:]*$`)
)

// search gives a condition for each word. The longest comes first, as the likeliest to rule a row out.
func (s *snapshot) search(ctx context.Context, q *SQL, words []string, r roster, p span) (where []string, err error) {
	slices.SortFunc(words, func(a, b string) int { return cmp.Or(len(b)-len(a), cmp.Compare(a, b)) })
	for _, word := range slices.Compact(words) {
		// A whole ID is found by its index, where any other word takes a scan.
		var found []place
		if id := strings.ToLower(word); len(id) == idLength && idForm.MatchString(id) {
			if found, err = s.find(ctx, id, p); err != nil {
				return nil, err
			}
		}
		if len(found) > 0 {
			where = append(where, "id = "+q.Value(found[0].id))
		} else {
			where = append(where, AnyOf(append(q.byForm(word), q.anywhere(word, r)...)))
			q.suffix = q.Scanning()
		}
	}
	return where, nil
}

// byForm looks for a word in the columns whose values look like it.
func (q *SQL) byForm(word string) (either []string) {
	word = strings.ToLower(word)
	if methodForm.MatchString(word) {
		either = append(either, "method = "+q.Value(strings.ToUpper(word)))
	}
	if statusForm.MatchString(word) {
		status, _ := strconv.ParseInt(word, 10, 64)
		either = append(either, "status = "+q.Value(status))
	}
	if idForm.MatchString(word) {
		either = append(either, "(id >= "+q.Value(word)+" AND id < "+q.Value(word+"g")+")")
	}
	if addressForm.MatchString(word) { // a client may send from another address than its own
		either = append(either, q.HasPart(q, string(Passed), word))
	}
	kinds := slices.DeleteFunc(analyze.FindingKinds(), func(kind string) bool { return !strings.Contains("_"+kind+"_", "_"+word+"_") })
	if len(kinds) > 0 {
		either = append(either, q.HasAny(q, "findings", kinds))
	}
	return either
}

// anywhere looks for a word in the nodes and in the columns of free text.
func (q *SQL) anywhere(word string, r roster) (either []string) {
	lower := strings.ToLower(word)
	groups := r.groups(func(n *analyze.NodeInfo) bool {
		return strings.Contains(strings.ToLower(n.Type+" "+n.Name+" "+n.Address), lower)
	})
	if len(groups) > 0 {
		either = append(either, q.Names(q, Passed, groups))
	}
	for _, column := range []string{"cause", "subscriber", "path", "target"} {
		either = append(either, q.Contains(q, column, word))
	}
	if plain, err := url.PathUnescape(word); err == nil && plain != word {
		either = append(either, q.Contains(q, "path", clean(plain)))
	}
	return either
}

// readablePath unescapes the query of a path, as the pages do.
func readablePath(path string) string {
	if before, query, _ := strings.Cut(path, "?"); strings.Contains(query, "%") {
		if plain, err := url.PathUnescape(query); err == nil {
			return before + "?" + plain
		}
	}
	return path
}
