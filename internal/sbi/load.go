package sbi

import (
	"fmt"
	"strconv"
	"strings"
)

// The parameters that hold the percentage of an Lci and of an Oci header.
const (
	LoadMetric     = "Load-Metric"
	OverloadMetric = "Overload-Reduction-Metric"
)

// Load is one report of an Lci or Oci header (clauses 5.2.3.2.9 and 5.2.3.2.10).
type Load struct {
	Overload bool
	Percent  int
	Validity int // seconds
	// About names the reporter where the scope does: an SCP or SEPP, or an NF instance.
	About Identity
	// Set is the NF set or NF service set that the scope names, or "".
	Set   string
	Scope string
}

// IsOfNF reports whether the scope is one that only a producer or a consumer reports, and that relays pass on.
func (l Load) IsOfNF() bool { return l.Scope != "" && !IsRelay(l.About.Type) }

// ParseLoads reads the reports of an Lci or Oci header, and leaves out those without a metric.
func ParseLoads(name, value string) []Load {
	var loads []Load
	for _, report := range splitOutside(value, ",") {
		params, _ := pairs(splitOutside(report, ";"), ':')
		load := Load{Overload: name == Oci, Percent: -1}
		var scope []string
		for _, p := range params {
			switch strings.ToLower(p.Name) {
			case "timestamp":
				continue
			case "load-metric", "overload-reduction-metric":
				load.Percent = percent(p.Value)
				continue
			case "period-of-validity":
				load.Validity, _ = strconv.Atoi(strings.TrimSuffix(p.Value, "s"))
				continue
			case "scp-fqdn":
				load.About = NewIdentity(SCP, p.Value)
			case "sepp-fqdn":
				load.About = NewIdentity(SEPP, p.Value)
			case "nf-instance", "nf-inst", "nfc-instance":
				load.About = NewIdentity("", p.Value)
			case "nf-set", "nf-service-set", "nfc-set", "nfc-service-set":
				load.Set = p.Value
			}
			scope = append(scope, p.Name+" "+p.Value)
		}
		if load.Scope = strings.Join(scope, "; "); load.Percent >= 0 {
			loads = append(loads, load)
		}
	}
	return loads
}

func percent(value string) int {
	digits, ok := strings.CutSuffix(value, "%")
	n, err := strconv.ParseUint(digits, 10, 8)
	if !ok || err != nil || n > 100 {
		return -1
	}
	return int(n)
}

func parseLoad(metric string, required ...string) func(string) (Params, error) {
	required = append(required, "Timestamp")
	return func(value string) (Params, error) {
		params, err := pairs(splitOutside(value, ";,"), ':')
		for _, name := range required {
			if params.Get(name) == "" {
				err = fmt.Errorf("it lacks %s", name)
			}
		}
		if percent(params.Get(metric)) < 0 {
			err = fmt.Errorf("%s must be from 0%% to 100%%", metric)
		}
		return params, err
	}
}
