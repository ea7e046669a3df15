package service_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

func TestCheckSyncAsksTheMonitoringPort(t *testing.T) {
	port := natstest.FreePorts(t, 1)[0]
	url := fmt.Sprintf("http://127.0.0.1:%d/", port)
	want := func(url, problem string) {
		t.Helper()
		if err := service.CheckSync(t.Context(), url); err == nil || !strings.Contains(err.Error(), problem) {
			t.Errorf("got %v, want %q", err, problem)
		}
	}
	want("", "give --monitor-url")
	want(url, "cannot tell")

	s := natstest.Start(t, func(o *server.Options) { o.HTTPHost, o.HTTPPort = "127.0.0.1", port })
	want(url, "syncs every 2m")
	want(url+"elsewhere", "not the monitoring port")
	s.Restart(natstest.Sync())
	if err := service.CheckSync(t.Context(), url); err != nil {
		t.Error(err)
	}
}
