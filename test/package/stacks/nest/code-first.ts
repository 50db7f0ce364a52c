import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import { Module } from '@nestjs/common';
import {
  Args,
  Context,
  Directive,
  Field,
  GraphQLModule,
  ID,
  Mutation,
  ObjectType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import { keyloaderPlugin } from 'keyloader/apollo';
import { createSchemaCache } from 'keyloader/graphql';
import { renameUser, usersById } from './data.js';
import { enhancers } from './enhancers.js';

const cache = createSchemaCache({ types: { User: { scope: 'global', load: usersById } } });

@ObjectType()
class User {
  @Field(() => ID)
  @Directive('@cacheKey')
  id!: string;

  @Field()
  name!: string;

  @Field(() => User, { nullable: true })
  @Directive('@cacheLoad(from: "mentorId")')
  mentor?: User;
}

@Resolver()
class UserResolver {
  @Query(() => User, { nullable: true })
  user(@Args('id', { type: () => ID }) id: string, @Context() context: object) {
    return cache.type('User').get('id', id, { context });
  }

  @Mutation(() => User, { nullable: true })
  @Directive('@cacheInvalidate')
  rename(@Args('id', { type: () => ID }) id: string, @Args('name') name: string) {
    return renameUser(id, name);
  }
}

@Module({
  imports: [
    GraphQLModule.forRoot<ApolloDriverConfig>({
      driver: ApolloDriver,
      autoSchemaFile: true,
      plugins: [keyloaderPlugin(cache, { guard: 'public' })],
    }),
  ],
  providers: [UserResolver, ...enhancers],
})
export class AppModule {}
