package grafana_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/compose-spec/compose-go/v2/types"

	"sbiscope/analyze"
	"sbiscope/internal/service/ingest"
	"sbiscope/internal/testkit/chtest"
	"sbiscope/store"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return content
}

// expand does what the ClickHouse plugin of Grafana does to its macros, for steps of a day.
func expand(query string, from, to time.Time) string {
	query = regexp.MustCompile(`\$__timeFilter\((\w+)\)`).ReplaceAllString(query, "$1 >= $$__fromTime AND $1 <= $$__toTime")
	query = regexp.MustCompile(`\$__timeInterval\((\w+)\)`).ReplaceAllString(query, "toStartOfInterval(toDateTime($1), INTERVAL $$__interval_s second)")
	return strings.NewReplacer("$__fromTime", fmt.Sprintf("toDateTime(%d)", from.Unix()), "$__toTime", fmt.Sprintf("toDateTime(%d)", to.Unix()), "$__interval_s", "86400").Replace(query)
}

// password has what XML, a shell and printf would each misread.
const password = `a&b<c]]>"d'$e \n%s`

// startEnvironment runs the compose file's entry point for ClickHouse, with env in place of the image's own.
func startEnvironment(t *testing.T) string {
	project, err := compose(t, types.Mapping{"SBISCOPE_PASSWORD": password, "SBISCOPE_STORE_PASSWORD": "db"})
	check(t, err)
	service := project.Services["clickhouse"]
	entry := slices.Clone(service.Entrypoint)
	entry[len(entry)-1] = "env"
	cmd := exec.CommandContext(t.Context(), entry[0], entry[1:]...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH")}
	for name, value := range service.Environment {
		cmd.Env = append(cmd.Env, name+"="+*value)
	}
	out, err := cmd.Output()
	check(t, err)
	return string(out)
}

// asGrafana runs a statement with the account that the compose file gives Grafana.
func asGrafana(t *testing.T, server *chtest.Server, statement string) (result string, ok bool) {
	t.Helper()
	address := url.URL{
		Scheme: "http", User: url.UserPassword("grafana", password), Host: server.HTTP,
		RawQuery: "database=sbiscope&max_execution_time=60&wait_end_of_query=1",
	}
	response, err := http.Post(address.String(), "text/plain", strings.NewReader(statement))
	check(t, err)
	defer func() { check(t, response.Body.Close()) }()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	return string(body), response.StatusCode == http.StatusOK
}

// wanted holds a line of each panel's answer for the capture via-loop.pcap.
var wanted = map[string]string{
	"Root causes":                  `.*\terror\tcertain\tSCP scp3\S+\t4\t0\t0\t.*\t[0-9a-f]{16}`,
	"Service health":               `POST /npcf\S+\tSCP scp1\S+\t1\t100\t0\t[\d.]+\t[\d.]+`,
	"Failing operations over time": `[-: \d]+\tPOST /npcf\S+\t100`,
	"Totals":                       `9\t4\t4`,
	"Loops over time":              `[-: \d]+\t4`,
	"Requests and errors":          `[-: \d]+\t0\.000104\d+\t0\.0000462\d+`,
	"Rings":                        `SCP scp1\S+ > SCP scp2.*\tloop\t4\t\d\t\d+\t.*\t[0-9a-f]{16}`,
	"Errors by originator":         `SCP scp1\S+\t400\tMSG_LOOP_DETECTED\t4`,
	"Latency by link":              `SCP scp1\S+\tSCP scp2\S+\t9\t4\t[\d.]+\t[\d.]+`,
	"Slowest links over time":      `[-: \d]+\tSCP scp1\S+ > SCP scp2\S+\t[\d.]+`,
}

// addUnseenCopies leaves a replaced copy and a draft of a source beside the one that counts, as crashes would.
func addUnseenCopies(t *testing.T, st store.Store, source store.Source) {
	ctx, id := t.Context(), source.ID
	page, err1 := st.Traces(ctx, store.Query{})
	nodes, err2 := st.Nodes(ctx, store.Scope{})
	check(t, errors.Join(err1, err2))
	for _, source.State = range []string{"done", "running"} {
		source.ID, err1 = st.Draft(ctx, id)
		batch := &store.Batch{Source: source.ID, Traces: page.Traces, Nodes: nodes}
		check(t, errors.Join(err1, st.Write(ctx, batch), st.PutSource(ctx, source)))
	}
}

func TestEveryPanelQuery(t *testing.T) {
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct {
				RawSQL     string
				Datasource struct{ UID string }
			}
		}
	}
	check(t, json.Unmarshal(read(t, "dashboards/sbiscope.json"), &dashboard))
	if len(dashboard.Panels) != len(wanted) {
		t.Fatalf("%d panels, and answers for %d", len(dashboard.Panels), len(wanted))
	}
	for line := range strings.Lines(startEnvironment(t)) {
		if name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "="); strings.HasPrefix(name, "GRAFANA_") {
			t.Setenv(name, value)
		}
	}
	shards := chtest.StartCluster(t, 2)
	server := shards[0]
	server.Stop()
	check(t, os.Mkdir(filepath.Join(server.Folder, "users.d"), 0o700))
	check(t, os.WriteFile(filepath.Join(server.Folder, "users.d", "grafana.xml"), read(t, "clickhouse-user.xml"), 0o600))
	server.Start()

	for _, cluster := range []string{"", chtest.Cluster} {
		server.Query("DROP DATABASE IF EXISTS sbiscope SYNC")
		st, err := ingest.OpenStore(t.Context(), server.DSN("sbiscope"), ingest.StoreOptions{Cluster: cluster})
		check(t, err)
		result, err := ingest.Files(t.Context(), st, ingest.Job{Paths: []string{"../../examples/via-loop.pcap"}})
		check(t, err)
		addUnseenCopies(t, st, result.Source)
		check(t, st.Close())
		first, last := result.Summary.First, result.Summary.Last.Add(time.Second)

		for _, panel := range dashboard.Panels {
			for _, target := range panel.Targets {
				got, ok := asGrafana(t, server, expand(target.RawSQL, first, last))
				if !ok || !regexp.MustCompile("(?m)^"+wanted[panel.Title]+"$").MatchString(got) || target.Datasource.UID != "sbiscope" {
					t.Errorf("%s, in the cluster %q:\n%s", panel.Title, cluster, got)
				}
				if got, ok = asGrafana(t, server, expand(target.RawSQL, last.Add(time.Hour), last.Add(2*time.Hour))); !ok || strings.Trim(got, "0\t\n") != "" {
					t.Errorf("%s, for a time without traffic:\n%s", panel.Title, got)
				}
			}
		}
	}
	if got, ok := asGrafana(t, server, "TRUNCATE TABLE traces_local"); ok || !strings.Contains(got, "privileges") {
		t.Errorf("Grafana's account should not be able to write: %s", got)
	}
}

func TestThePanelOfRootCausesHasThoseOfTheOverview(t *testing.T) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ RawSQL string } }
	}
	check(t, json.Unmarshal(read(t, "dashboards/sbiscope.json"), &dashboard))
	server := chtest.Start(t)
	st, err := ingest.OpenStore(t.Context(), server.DSN(""), ingest.StoreOptions{})
	check(t, err)
	result, err := ingest.Files(t.Context(), st, ingest.Job{Paths: []string{"../../examples/five-faults.pcap.zst"}})
	check(t, err)
	incidents, err := st.Incidents(t.Context(), store.Scope{})
	check(t, errors.Join(err, st.Close()))
	first, last := result.Summary.First, result.Summary.Last.Add(time.Second)
	got := server.Query(expand(dashboard.Panels[0].Targets[0].RawSQL, first, last))
	roots, folded := 0, 0
	for _, in := range incidents {
		isListed := strings.Contains(got, in.ID)
		switch {
		case in.Severity == analyze.SeverityNotice || in.Background:
		case in.CausedBy == "" && !isListed:
			t.Errorf("the panel lacks %s", in.Title)
		case in.CausedBy == "":
			roots++
		case !isListed:
			folded++
		}
	}
	if roots < 5 || folded < 5 {
		t.Errorf("%d root causes, and %d consequences left out:\n%s", roots, folded, got)
	}
}
