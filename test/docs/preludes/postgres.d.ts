declare const pool: import('pg').Pool;
declare const feed: import('keyloader/postgres').PostgresFeed;
