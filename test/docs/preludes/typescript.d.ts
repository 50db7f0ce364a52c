type User = { id: number; teamId: number };
