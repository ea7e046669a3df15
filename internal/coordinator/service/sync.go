package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// CheckSync returns nil if a server's monitoring port says that it syncs before it
// acknowledges. An ordinary NATS connection cannot tell.
func CheckSync(ctx context.Context, monitorURL string) error {
	if monitorURL == "" {
		return errors.New("cannot tell whether this one has; give --monitor-url to check")
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(monitorURL, "/")+"/varz", nil)
	if err != nil {
		return errors.New("--monitor-url is not a URL") // the text could hold a password
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return fmt.Errorf("cannot tell whether this one has: %w", err)
	}
	defer response.Body.Close()
	var varz struct {
		JetStream struct {
			Config *struct {
				SyncAlways   bool          `json:"sync_always"`
				SyncInterval time.Duration `json:"sync_interval"`
			}
		}
	}
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&varz) != nil || varz.JetStream.Config == nil {
		return errors.New("--monitor-url is not the monitoring port of a JetStream server")
	}
	if config := varz.JetStream.Config; !config.SyncAlways {
		return fmt.Errorf("this one acknowledges first, and syncs every %s", config.SyncInterval)
	}
	return nil
}
