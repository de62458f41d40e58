package main

import (
	"regexp"
	"strings"
	"testing"

	"sbiscope/internal/service/pipeline"
)

func TestHTMLIsOneFileWithALadderForEachIncident(t *testing.T) {
	var first, second strings.Builder
	paths := []string{"../../examples/via-stripped.pcap"}
	result, err := writeHTML(t.Context(), &first, paths, pipeline.Options{})
	if err != nil {
		t.Fatal(err)
	}
	page := first.String()
	for text, want := range map[string]int{
		`class="verdict error"`: 1, `class="topology"`: 1, `class="timeline"`: 1, `class="ladder heads"`: len(result.Incidents), "<script": 0, "url(": 0, "src=": 0,
	} {
		if got := strings.Count(page, text); got != want {
			t.Errorf("%s comes %d times, want %d", text, got, want)
		}
	}
	links := regexp.MustCompile(`href="([^"]*)"`).FindAllStringSubmatch(page, -1)
	if len(result.Incidents) < 2 || len(links) < len(result.Incidents) {
		t.Errorf("%d links for %d incidents", len(links), len(result.Incidents))
	}
	for _, link := range links {
		if id, local := strings.CutPrefix(link[1], "#"); !local || !strings.Contains(page, `id="`+id+`"`) {
			t.Errorf("the link %q leads out of the file", link[1])
		}
	}
	if _, err := writeHTML(t.Context(), &second, paths, pipeline.Options{}); err != nil || second.String() != page {
		t.Errorf("a second run gives another file (%v)", err)
	}
}
