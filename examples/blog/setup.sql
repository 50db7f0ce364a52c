-- Creates and seeds the example's own schema, once. One statement, so all of it happens or none.
DO $$
BEGIN
  -- Of two servers that start together, the second waits here and then finds the tables.
  PERFORM pg_advisory_xact_lock(hashtext('keyloader_blog'));

  IF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'keyloader_blog') THEN
    CREATE SCHEMA IF NOT EXISTS keyloader_blog;

    -- Tells this database's rows from any other's, where they meet in one Redis.
    CREATE TABLE keyloader_blog.site AS SELECT gen_random_uuid() AS id;

    CREATE TABLE keyloader_blog.teams (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      name text NOT NULL
    );

    CREATE TABLE keyloader_blog.users (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      login text NOT NULL UNIQUE,
      email text NOT NULL,
      name text NOT NULL,
      team_id bigint REFERENCES keyloader_blog.teams
    );
    CREATE UNIQUE INDEX ON keyloader_blog.users (lower(email));
    CREATE INDEX ON keyloader_blog.users (team_id, id);

    CREATE TABLE keyloader_blog.posts (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      author_id bigint NOT NULL REFERENCES keyloader_blog.users,
      title text NOT NULL
    );
    CREATE INDEX ON keyloader_blog.posts (author_id, id);

    INSERT INTO keyloader_blog.teams (name) VALUES ('Platform'), ('Design');

    INSERT INTO keyloader_blog.users (login, email, name, team_id) VALUES
      ('ada', 'ada@example.com', 'Ada', 1),
      ('ben', 'Ben@example.com', 'Ben', 1),
      ('cleo', 'cleo@example.com', 'Cleo', 1),
      ('dev', 'dev@example.com', 'Dev', 2),
      ('eli', 'eli@example.com', 'Eli', 2),
      ('fay', 'fay@example.com', 'Fay', NULL);

    INSERT INTO keyloader_blog.posts (author_id, title) VALUES
      (1, 'Hello'),
      (1, 'On batches'),
      (1, 'On keys'),
      (2, 'Index tips'),
      (2, 'Query plans'),
      (4, 'Colours');
  END IF;

  -- A step of its own, so that a database with only the tables above gets these too.
  IF to_regclass('keyloader_blog.comments') IS NULL THEN
    CREATE TABLE keyloader_blog.comments (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      post_id bigint NOT NULL REFERENCES keyloader_blog.posts,
      author_id bigint NOT NULL REFERENCES keyloader_blog.users,
      text text NOT NULL
    );
    CREATE INDEX ON keyloader_blog.comments (post_id, id);

    CREATE TABLE keyloader_blog.tags (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      name text NOT NULL UNIQUE
    );

    CREATE TABLE keyloader_blog.taggings (
      post_id bigint REFERENCES keyloader_blog.posts,
      tag_id bigint REFERENCES keyloader_blog.tags,
      PRIMARY KEY (post_id, tag_id)
    );
    CREATE INDEX ON keyloader_blog.taggings (tag_id, post_id);

    CREATE TABLE keyloader_blog.likes (
      post_id bigint REFERENCES keyloader_blog.posts,
      user_id bigint REFERENCES keyloader_blog.users,
      PRIMARY KEY (post_id, user_id)
    );

    INSERT INTO keyloader_blog.tags (name) VALUES ('graphql'), ('sql'), ('design');

    INSERT INTO keyloader_blog.comments (post_id, author_id, text)
    SELECT * FROM (VALUES (3, 2, 'Which keys?'), (3, 1, 'All of them.'), (5, 3, 'Thanks!'))
      AS seed (post_id) WHERE post_id IN (SELECT id FROM keyloader_blog.posts);

    INSERT INTO keyloader_blog.taggings
    SELECT * FROM (VALUES (2, 1), (2, 2), (3, 1), (4, 2), (5, 2), (6, 3))
      AS seed (post_id) WHERE post_id IN (SELECT id FROM keyloader_blog.posts);

    INSERT INTO keyloader_blog.likes
    SELECT * FROM (VALUES (3, 2), (3, 3), (5, 1), (6, 1))
      AS seed (post_id) WHERE post_id IN (SELECT id FROM keyloader_blog.posts);
  END IF;

  IF to_regclass('keyloader_blog.pins') IS NULL THEN
    CREATE TABLE keyloader_blog.pins (
      post_id bigint PRIMARY KEY REFERENCES keyloader_blog.posts ON DELETE CASCADE,
      rank bigint GENERATED ALWAYS AS IDENTITY
    );
  END IF;
END
$$;
