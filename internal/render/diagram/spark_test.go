package diagram

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestSparkline(t *testing.T) {
	spark := parse(t, Sparkline([]Step{{100, 0}, {50, 25}}))
	if got := spark.find("requests")[0].attribute("d"); got != "M0 1L30 1L90 12H120" {
		t.Errorf("the requests are %s", got)
	}
	if got := spark.find("errors")[0].attribute("d"); got != "M60 12h60V24H60Z" {
		t.Errorf("half the requests of the second step failed, and the errors are %s", got)
	}
	long := slices.Repeat([]Step{{Requests: 1e6}}, 10_000)
	long[77].Errors = 1
	if drawing := Sparkline(long); len(drawing) > 2000 || len(parse(t, drawing).find("errors")) != 1 {
		t.Errorf("one error in a long series is drawn as %s", drawing)
	}
	if Sparkline(nil) != "" || len(parse(t, Sparkline([]Step{{}})).find("errors")) > 0 {
		t.Error("no traffic is drawn as some")
	}
}

func TestSpanBar(t *testing.T) {
	span := func(from, to int64) Span { return Span{time.Unix(from, 0), time.Unix(to, 0)} }
	for incident, want := range map[Span]string{
		span(120, 150): "20% 30%", span(0, 150): "0% 50%", span(150, 900): "50% 50%", span(200, 200): "98.5% 1.5%",
		span(0, 99): "",
	} {
		got := ""
		for _, bar := range parse(t, SpanBar(incident, span(100, 200), "certain")).find("during") {
			got = bar.attribute("x") + " " + bar.attribute("width")
			got += strings.TrimPrefix(bar.attribute("class"), "during")
		}
		if got != want {
			t.Errorf("%v is at %q, want %q", incident, got, want)
		}
	}
	if bars := parse(t, SpanBar(span(5, 5), span(5, 5), "likely")).find("during", "likely"); len(bars) != 1 {
		t.Errorf("a likely incident in a range of one instant has the bars %v", bars)
	}
}
