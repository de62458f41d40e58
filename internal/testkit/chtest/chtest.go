// Package chtest runs real ClickHouse servers on loopback for tests.
//
// The engine comes from npm on first use, and stays in the user's cache. It aborts
// on a native handshake that fails, so test wrong passwords over HTTP.
package chtest

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const (
	libraryVariable = "SBISCOPE_CHTEST_LIBRARY"
	relayVariable   = "SBISCOPE_CHTEST_RELAY" // the relay's address, a space, and the engine's
	// Cluster is the name of the cluster that StartCluster makes.
	Cluster = "shards"
	// User is an account beside "default", which has no password.
	User = "sbiscope"
	// Password is User's.
	Password = "s3cret-Pw"
)

// Server is one ClickHouse with its data. It is stopped when its test ends.
type Server struct {
	// Native and HTTP are its addresses, as host:port.
	Native, HTTP string
	// Folder holds its data.
	Folder string

	t       testing.TB
	library string
	inner   string // where the engine itself takes native connections
	process *os.Process
	exited  chan struct{}
}

// Start runs a server. Without an engine it skips the test, or fails it where CI=true.
func Start(t testing.TB) *Server {
	t.Helper()
	return StartCluster(t, 1)[0]
}

// StartCluster runs servers that are each a shard of Cluster.
func StartCluster(t testing.TB, shards int) []*Server {
	t.Helper()
	path, err := library()
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("no ClickHouse: %v", err)
	} else if err != nil {
		t.Skipf("no ClickHouse: %v", err)
	}
	servers, members := make([]*Server, shards), ""
	for i := range servers {
		s := &Server{Native: reservePort(t), HTTP: reservePort(t), Folder: t.TempDir(), t: t, library: path, inner: reservePort(t)}
		servers[i], members = s, members+"<shard><replica><host>127.0.0.1</host><port>"+port(s.Native)+"</port></replica></shard>"
	}
	for _, s := range servers {
		if err := s.configure(members); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if s.Stop(); t.Failed() {
				log, _ := os.ReadFile(filepath.Join(s.Folder, "log"))
				t.Logf("ClickHouse at %s said: %.4000s", s.Native, log)
			}
		})
		s.Start()
	}
	return servers
}

func port(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

func (s *Server) configure(shards string) error {
	const account = "<networks><ip>127.0.0.1</ip></networks><profile>default</profile><quota>default</quota>"
	users := filepath.Join(s.Folder, "users.xml")
	return errors.Join(
		os.WriteFile(users, []byte("<clickhouse><profiles><default/></profiles><quotas><default/></quotas><users>"+
			"<default><password/>"+account+"</default><"+User+"><password>"+Password+"</password>"+account+"</"+User+"></users></clickhouse>"), 0o600),
		os.WriteFile(filepath.Join(s.Folder, "config.xml"), []byte("<clickhouse><users_config>"+users+"</users_config>"+
			"<remote_servers><"+Cluster+">"+shards+"</"+Cluster+"></remote_servers></clickhouse>"), 0o600),
	)
}

// DSN names a database over the native protocol. Opening the store creates it.
func (s *Server) DSN(database string) string { return "clickhouse://" + s.Native + "/" + database }

// HTTPDSN names a database over HTTP.
func (s *Server) HTTPDSN(database string) string { return "http://" + s.HTTP + "/" + database }

// Start runs the server again after Stop, on the same ports and data.
func (s *Server) Start() {
	s.t.Helper()
	if err := s.launch(); err != nil {
		s.t.Fatalf("start ClickHouse: %v", err)
	}
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); {
		if _, err := s.Try("SELECT 1"); err == nil {
			return
		}
		select {
		case <-s.exited:
			deadline = time.Time{}
		case <-time.After(20 * time.Millisecond):
		}
	}
	s.t.Fatal("ClickHouse did not come up")
}

func (s *Server) launch() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	log, err := os.Create(filepath.Join(s.Folder, "log"))
	if err != nil {
		return err
	}
	theirs, ours, err := os.Pipe()
	if err != nil {
		return errors.Join(err, log.Close())
	}
	cmd := exec.Command(self, "--path="+filepath.Join(s.Folder, "data"), "--config-file="+filepath.Join(s.Folder, "config.xml"),
		"--logger.console", "--log-level=fatal", "--listen_host=127.0.0.1", "--tcp_port="+port(s.inner), "--http_port="+port(s.HTTP),
		"--query=SYSTEM START LISTEN TCP; SYSTEM START LISTEN HTTP; "+
			"SELECT sleep(1) FROM numbers(86400) SETTINGS max_block_size = 1, function_sleep_max_microseconds_per_block = 0 FORMAT Null")
	cmd.Env = append(os.Environ(), libraryVariable+"="+s.library, relayVariable+"="+s.Native+" "+s.inner)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = s.Folder, log, log, []*os.File{theirs}
	if err := errors.Join(cmd.Start(), theirs.Close(), log.Close()); err != nil {
		return errors.Join(err, ours.Close())
	}
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_, _ = cmd.Wait(), ours.Close() // it is killed, or a failed test shows its log
		close(exited)
	}()
	return nil
}

// Stop kills the server, as a crash would, and waits until it is gone.
func (s *Server) Stop() {
	if s.process != nil {
		_ = s.process.Kill() // fails only where it has ended
		<-s.exited
		s.process = nil
	}
}

var client = http.Client{Timeout: 5 * time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}

// Try runs a statement, and returns its result as tab-separated lines.
func (s *Server) Try(statement string) (string, error) {
	response, err := client.Post("http://"+s.HTTP+"/?wait_end_of_query=1", "text/plain", strings.NewReader(statement))
	if err != nil {
		return "", err
	}
	body, err := io.ReadAll(response.Body)
	if err = errors.Join(err, response.Body.Close()); err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, body)
	}
	return strings.TrimSuffix(string(body), "\n"), err
}

// Query is Try that fails the test on an error.
func (s *Server) Query(statement string) string {
	s.t.Helper()
	result, err := s.Try(statement)
	if err != nil {
		s.t.Fatalf("%.500s: %v", statement, err)
	}
	return result
}
