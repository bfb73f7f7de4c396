package server

import (
	"context"

	"github.com/rmwpaxos/rmwpaxos/internal/backup"
)

func (s *Server) serveBackup(ctx context.Context, args [][]byte) ([]byte, error) {
	c := s.core.Load()
	return backup.Serve(ctx, c.replica, c.maxValue, args)
}
