package web

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/google/go-cmp/cmp"

	"sbiscope/store"
)

func loadDescription(t *testing.T, s *site) *openapi3.T {
	doc, err := openapi3.NewLoader().LoadFromData(s.get("/api/v1/openapi.yaml").body)
	check(t, err)
	check(t, doc.Validate(t.Context()))
	return doc
}

func TestDescriptionHasEveryRouteAndParameter(t *testing.T) {
	s := serve(t, sqliteWith(t), Config{})
	var served, described []string
	for _, route := range s.router.Routes() {
		if !isPage(route.Path) || route.Path == "/metrics" {
			served = append(served, route.Method+" "+strings.ReplaceAll(route.Path, ":id", "{id}"))
		}
	}
	for path, item := range loadDescription(t, s).Paths.Map() {
		for method, operation := range item.Operations() {
			described = append(described, method+" "+path)
			if !strings.HasPrefix(path, "/api/") || strings.HasSuffix(path, ".yaml") {
				continue
			}
			var names []string
			for _, parameter := range operation.Parameters {
				if parameter.Value.In == "query" {
					names = append(names, parameter.Value.Name)
				}
			}
			if names == nil {
				names = []string{"none"}
			}
			refusal := as[problem](t, s.do(method, path+"?undescribed=1", nil), http.StatusBadRequest)
			if want := "takes " + strings.Join(names, ", "); !strings.HasSuffix(refusal.Detail, want) {
				t.Errorf("%s %s: the description %s, and the server says: %s", method, path, want, refusal.Detail)
			}
		}
	}
	slices.Sort(served)
	slices.Sort(described)
	if diff := cmp.Diff(served, described); diff != "" {
		t.Errorf("routes (-served +described):\n%s", diff)
	}
}

// forbidExtras makes a member that the description lacks an error.
func forbidExtras(ref *openapi3.SchemaRef) {
	if ref == nil || ref.Value.AdditionalProperties.Has != nil {
		return
	}
	if len(ref.Value.Properties) > 0 {
		ref.Value.AdditionalProperties.Has = new(false)
	}
	for _, property := range ref.Value.Properties {
		forbidExtras(property)
	}
	forbidExtras(ref.Value.Items)
}

func TestAnswersFitTheDescription(t *testing.T) {
	captures, err := filepath.Glob(example("*.pcap"))
	check(t, err)
	s := serve(t, sqliteWith(t), Config{})
	doc := loadDescription(t, s)
	answered := map[*openapi3.Operation]bool{}
	validate := func(pattern string, a answer) {
		t.Helper()
		item := doc.Paths.Value(pattern)
		route := &routers.Route{Spec: doc, PathItem: item, Operation: item.GetOperation(a.request.Method)}
		answered[route.Operation] = answered[route.Operation] || a.status < 300
		for _, response := range route.Operation.Responses.Map() {
			for _, content := range response.Value.Content {
				forbidExtras(content.Schema)
			}
		}
		if err := openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{Request: a.request, Route: route},
			Status:                 a.status, Header: a.header, Body: io.NopCloser(bytes.NewReader(a.body)),
		}); err != nil {
			t.Errorf("%s %s: %.600s", a.request.Method, a.request.URL, err)
		}
	}
	get := func(pattern, id string) {
		validate(pattern, s.get(strings.Replace(pattern, "{id}", url.PathEscape(id), 1)))
	}
	getAll := func() {
		for pattern := range doc.Paths.Map() {
			get(pattern, "unknown")
		}
	}
	openapi3filter.RegisterBodyDecoder("application/x-pcapng", openapi3filter.FileBodyDecoder)

	getAll() // of an empty store
	var source store.Source
	for _, path := range append(captures, hostileCapture(t)) {
		accepted := s.post(file{filepath.Base(path), readFile(t, path)})
		validate("/api/v1/sources", accepted)
		source = s.finished(accepted)
		get("/api/v1/sources/{id}", source.ID)
	}
	getAll()
	for _, trace := range s.traces(store.Query{Limit: mostTraces}) {
		get("/api/v1/traces/{id}", trace.ID)
		if trace.Subscriber != "" {
			get("/api/v1/subscribers/{id}", trace.Subscriber)
			get("/api/v1/subscribers/{id}/pcapng", trace.Subscriber)
		}
		for _, f := range trace.Diagnoses() {
			get("/api/v1/incidents/{id}", f.Incident)
			get("/api/v1/traces/{id}/pcapng", trace.ID)
		}
	}
	validate("/api/v1/sources/{id}", s.do(http.MethodDelete, "/api/v1/sources/"+source.ID, nil))
	for operation, ok := range answered {
		if !ok {
			t.Errorf("%s never succeeded", operation.OperationID)
		}
	}
}
