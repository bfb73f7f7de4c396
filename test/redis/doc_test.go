// Package redis_test checks the Redis port against redis-server and against real
// clients. Its tests need the build tag integration, and redis-server,
// redis-tools, python3-redis, python3-limits, nodejs and npm. The flags -seed
// and -steps vary the random commands.
package redis_test
