package grafana_test

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/goccy/go-yaml"
)

// compose loads the file as docker compose does, which checks it against the specification's schema.
func compose(t *testing.T, environment types.Mapping) (*types.Project, error) {
	root, err := filepath.Abs("../..")
	check(t, err)
	details := types.ConfigDetails{WorkingDir: root, ConfigFiles: types.ToConfigFiles([]string{filepath.Join(root, "docker-compose.yml")}), Environment: environment}
	return loader.LoadWithContext(t.Context(), details, loader.WithProfiles([]string{"tap"}))
}

func TestComposeFile(t *testing.T) {
	environment := types.Mapping{"SBISCOPE_PASSWORD": "ui", "SBISCOPE_STORE_PASSWORD": "db"}
	for name := range environment {
		lacking := maps.Clone(environment)
		delete(lacking, name)
		if _, err := compose(t, lacking); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("without %s: got %v", name, err)
		}
	}
	for _, retention := range []string{"", "7d"} {
		environment["SBISCOPE_RETENTION"] = retention
		project, err := compose(t, environment)
		check(t, err)
		want := map[string]string{"": "serve --listen :8080", "7d": "serve --listen :8080 --retention 7d"}[retention]
		if got := strings.Join(project.Services["sbiscope"].Command, " "); got != want {
			t.Errorf("got the command %q, want %q", got, want)
		}
	}
	project, err := compose(t, environment)
	check(t, err)
	if got := project.ServiceNames(); !slices.Equal(got, []string{"clickhouse", "grafana", "sbiscope", "tap"}) {
		t.Errorf("services: %v", got)
	}
	for name, service := range project.Services {
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes %+v to the network", name, port)
			}
		}
		for _, volume := range service.Volumes {
			if _, err := os.Stat(volume.Source); volume.Type == types.VolumeTypeBind && err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
	plugin := *project.Services["grafana"].Environment["GF_PLUGINS_PREINSTALL_SYNC"]
	if !regexp.MustCompile(`^[\w-]+@\d+\.\d+\.\d+$`).MatchString(plugin) {
		t.Errorf("the plugin %q has no fixed version", plugin)
	}
	checkProvisioning(t, project)
}

// checkProvisioning follows the names by which Grafana finds ClickHouse, its password and the dashboard.
func checkProvisioning(t *testing.T, project *types.Project) {
	var files struct {
		Datasources []struct {
			UID    string
			Open   struct{ Host string }     `yaml:"jsonData"`
			Secret struct{ Password string } `yaml:"secureJsonData"`
		}
		Providers []struct{ Options struct{ Path string } }
	}
	check(t, yaml.Unmarshal(read(t, "provisioning/datasources/sbiscope.yml"), &files))
	check(t, yaml.Unmarshal(read(t, "provisioning/dashboards/sbiscope.yml"), &files))
	source, grafana := files.Datasources[0], project.Services["grafana"]
	variable := strings.TrimPrefix(source.Secret.Password, "$")
	sent, expected := grafana.Environment[variable], project.Services[source.Open.Host].Environment[variable]
	if source.UID != "sbiscope" || sent == nil || expected == nil || *sent != *expected {
		t.Errorf("the data source %+v does not fit the compose file", source)
	}
	if !slices.ContainsFunc(grafana.Volumes, func(v types.ServiceVolumeConfig) bool {
		return v.Target == files.Providers[0].Options.Path && filepath.Base(v.Source) == "dashboards"
	}) {
		t.Errorf("no dashboards are mounted at %s", files.Providers[0].Options.Path)
	}
}
