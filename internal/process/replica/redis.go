package replica

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/backup"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

func (r *Replica) serveRedis() {
	r.redis = resp.NewServer(resp.Config{
		Engine: r, Borrow: r.loop.Borrow, Now: func() int64 { return r.loop.Now() }, Password: r.credentials.Load().password(), TLS: r.tlsConfig(), StrictOrder: r.config.StrictOrder,
		MaxConnections: r.connectionLimit, Version: Release(), Log: r.log, Observe: r.config.Observe,
		Cluster: r.config.RedisCluster, Survey: func() { r.survey(freshTime) }, AskOthers: r.askOthers,
		Admin: map[string]resp.AdminFunc{
			admin.StatusCommand: asJSON(r.Status), admin.RoutesCommand: asJSON(r.routes), admin.MemberCommand: r.changeMembers,
			admin.SafeToStopCommand: asJSON(r.SafeToStop), admin.ResizeCommand: r.serveResize, backup.Command: r.serveBackup,
		},
	})
	r.redis.SetPasswords(r.credentials.Load().passwords)
	r.gossip.Answer(r.redis.Answer)
	r.following.Go(r.guideClients)
	go func() {
		r.end(fmt.Errorf("serving clients: %w", r.redis.Serve(patientListener{r.clients, &r.acceptFailures})))
	}()
}
