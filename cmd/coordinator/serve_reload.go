package main

import (
	"os"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/coordinator/service"
)

// reloadOn reads the service's files again at each signal, until the service ends.
func reloadOn(signals <-chan os.Signal, s *service.Service, logger *zap.Logger) {
	for {
		select {
		case <-s.Done():
			return
		case <-signals:
		}
		if err := s.Reload(); err != nil {
			logger.Error("cannot reload; going on with what was loaded before", zap.Error(err))
		} else {
			logger.Info("reloaded")
		}
	}
}
